#include "commands/export/export.h"

#include "catalog/roles/hidden_reads.h"
#include "catalog/triggers.h"
#include "commands/declare/declare.h"
#include "commands/export/changes.h"
#include "commands/export/citus.h"
#include "commands/export/judge.h"
#include "commands/export/logs.h"
#include "commands/export/row_triggers.h"
#include "commands/export/runtime.h"
#include "commands/export/script/installation.h"
#include "commands/export/turns.h"
#include "logic/shapes/rows.h"
#include "pg/catalog.h"
#include "pg/settings.h"
#include "pg/views.h"

extern "C" {
#include <utils/ruleutils.h>
}

namespace icsimp::commands {
namespace {

// Not indented, so that it stays readable.
constexpr const char* script_body = R"(
DECLARE
  _names text[];
BEGIN
{shared}

{removal}

{rules}

PERFORM {schema}.rebuild({chosen});
PERFORM {schema}.icsimp$protect();
END)";

constexpr const char* script_heading = R"(
-- Constraints from icsimp, in plain SQL. Run this as the owner of their tables, also over an older export.
-- It is one statement, so it takes effect as a whole.)";

void warn_of_shortfalls(const catalog::Rule& rule) {
  if (rule.reads_whole_rows) {
    pg::report(WARNING, {.sqlstate = "01000",
                         .message = "constraint \"" + rule.name + "\" reads whole rows",
                         .hint = "Export it again whenever one of its tables gets a column."});
  }
  std::set<std::string> obstacles;
  for (const logic::Denial& denial : rule.denials) {
    for (const logic::UpdatePattern& pattern : denial.patterns) obstacles.insert(pattern.obstacle);
  }
  if (const std::string causes = joined({obstacles.begin(), obstacles.end()}, "; "); !causes.empty()) {
    pg::report(WARNING, {.sqlstate = "01000",
                         .message = "the export of constraint \"" + rule.name + "\" needs the full comparison",
                         .detail = "A commit that writes its tables reads them all, because of " + causes + "."});
  }
}

// The extension calls such a function in the state before the statement, which a script cannot do.
void judge_hidden_reads(const catalog::Rule& rule) {
  const reader::BodyContents bodies = catalog::bodies_in_conditions(rule);
  if (!rule.transition || bodies.readers.empty()) return catalog::warn_of_hidden_reads(rule, bodies);
  throw UserError(sqlstate::feature_not_supported,
                  "cannot export constraint \"" + rule.name + "\": function " +
                      pg::quoted(pg::call(get_func_name, bodies.readers[0].function)) + " may read a table",
                  "Move the function's query into the rule, or into a view that the rule reads.");
}

// A view that groups by a primary key needs it, so the key cannot be missing or be dropped unnoticed.
void pin_key(ExportedRule& exported, const logic::Table& table, const std::string& label) {
  std::vector<std::string> key;
  for (const logic::Column& of : table.columns) {
    if (of.in_key) key.push_back(of.sql);
  }
  exported.add(
      fill("CREATE VIEW {view} WITH (security_invoker) AS SELECT ctid IS NULL AS unused FROM {table} GROUP BY {key};",
           {{"view", exported.name_of(label + " key")}, {"table", table.sql}, {"key", joined(key, ", ")}}));
}

std::string objects_of(const catalog::Rule& rule, const std::string& schema, const Distribution* distribution) {
  if (pg::call(get_rel_persistence, rule.view) == RELPERSISTENCE_TEMP)
    throw UserError(sqlstate::feature_not_supported,
                    "cannot export constraint \"" + rule.name + "\", which is on temporary tables");
  if (distribution) distribution->require_local(rule);
  judge_hidden_reads(rule);
  warn_of_shortfalls(rule);
  ExportedRule exported(rule, schema, distribution);
  std::vector<std::string> families;
  for (const catalog::WatchedTable& watched : rule.tables) {
    if (const logic::Table& table = rule.stored_table(watched.table); !table.only)
      families.push_back(logic::quoted_text(table.sql));
  }
  const std::string query = pg::call(pg_get_querydef, pg::query_of_view(rule.view), false);
  exported.add(as_lines(
      {"-- " + std::string(100, '='), as_comment("Constraint " + rule.name), as_comment(rule.declaration.definition)}));
  exported.add(fill(R"(
PERFORM {show}({name}, {query});
CREATE VIEW {summary} AS SELECT {name}::text AS rule, ARRAY[{families}]::regclass[] AS families,
  {turns} AS turns;)",
                    {{"show", exported.shared("show")},
                     {"name", logic::quoted_text(rule.name)},
                     {"query", dollar_quoted(query, "view")},
                     {"summary", exported.name_of("summary")},
                     {"families", joined(families, ", ")},
                     {"turns", all_turns(exported)}}));
  for (const ChangeLog& log : exported.logs) {
    if (log.has_key) pin_key(exported, *log.watched->table, log.label);
    if (distribution) add_refusals(exported, log);
  }
  if (rule.transition) {
    add_rule_about_changes(exported);
    return as_paragraphs(exported.parts);
  }
  for (const ChangeLog& log : exported.logs) {
    if (!exported.is_logged(log.watched->table)) continue;
    add_log(exported, log);
    (distribution ? add_immediate_triggers : add_row_triggers)(exported, log);
  }
  add_state_judge(exported);
  return as_paragraphs(exported.parts);
}

std::map<std::string, catalog::Rule> rules_to_export(const std::optional<std::string>& name) {
  std::map<std::string, catalog::Rule> rules;
  for (const Oid view : name ? std::vector{find_constraint(*name)} : catalog::all_constraints()) {
    const std::optional<catalog::Rule> rule = catalog::load_rule(view);
    if (!rule) continue;
    const std::string own_name = rule->name;
    if (!name && catalog::coverage_of(*rule) != catalog::Coverage::enforced) {
      pg::report(WARNING,
                 {.sqlstate = "01000", .message = "constraint \"" + own_name + "\" is not enabled, and is left out"});
    } else if (!rules.emplace(own_name, catalog::load_rule(view, catalog::Lifetime::beyond_ddl).value()).second) {
      throw UserError(sqlstate::duplicate_object, "two constraints are named \"" + own_name + "\"",
                      "Export each by its name, into a schema of its own.");
    }
  }
  return rules;
}

// What the script must know of the tables to check the database, and to make helper tables like them.
Fields layout_of(const std::map<std::string, catalog::Rule>& rules, const Distribution* distribution) {
  std::set<std::string> rows;
  for (const auto& [name, rule] : rules) {
    for (const catalog::WatchedTable& watched : rule.tables) {
      const logic::Table& table = rule.stored_table(watched.table);
      const logic::Column* tenant = distribution ? distribution->tenant_in(table) : nullptr;
      const std::string column =
          tenant ? logic::quoted_text(pg::call(get_attname, table.id, static_cast<AttrNumber>(tenant->number), false))
                 : "NULL";
      rows.insert("(" + logic::quoted_text(table.sql) + "::regclass" + (distribution ? ", " + column : "") + ")");
    }
  }
  Fields fields{{"tables", rows.empty() ? "(NULL::regclass)" : joined({rows.begin(), rows.end()}, ", ")}};
  if (!distribution) return fields;
  if (rules.empty()) throw UserError(sqlstate::undefined_object, "there is no constraint to export");
  const logic::Table& first = distribution->first_table_of(rules.begin()->second);
  const logic::Type& type = *distribution->tenant_in(first)->type;
  fields.insert({{"first_table", logic::quoted_text(first.sql)},
                 {"tenant_type", with_collation(type)},
                 {"equals", type.equality.sql}});
  return fields;
}

}  // namespace

std::string export_script(const std::optional<std::string>& name, const std::string& schema,
                          const std::optional<std::string>& distributed_by) {
  if (schema.empty() || schema.size() >= NAMEDATALEN || schema.starts_with("pg_") || schema == "icsimp")
    throw UserError(sqlstate::invalid_name, "\"" + schema + "\" cannot be the schema of an export");
  if (distributed_by && pg::quoted(schema) != schema)
    throw UserError(sqlstate::invalid_name, "on Citus, the schema of an export must have a name that needs no quotes");
  const std::map<std::string, catalog::Rule> rules = rules_to_export(name);
  const std::unique_ptr<Distribution> distribution =
      distributed_by ? std::make_unique<Distribution>(*distributed_by) : nullptr;
  std::vector<std::string> objects;
  std::vector<std::string> names;
  std::string body;
  pg::with_plain_syntax([&] {
    for (const auto& [own_name, rule] : rules) {
      objects.push_back(objects_of(rule, schema, distribution.get()));
      names.push_back(logic::quoted_text(own_name));
    }
    const Fields layout = layout_of(rules, distribution.get());
    Fields fields{{"schema", pg::quoted(schema)},
                  {"shared", shared_objects(schema, distribution ? citus() : one_server(), layout)},
                  {"rules", as_paragraphs(objects)},
                  {"chosen", name ? names.at(0) : "NULL"},
                  {"names", joined(names, ", ")}};
    fields["removal"] = fill(R"(
_names := ARRAY(SELECT rule FROM {schema}.icsimp$rules({chosen}));
PERFORM {schema}.remove(rule, keep_views => rule = ANY (ARRAY[{names}]::text[])) FROM unnest(_names) rule;)",
                             fields);
    body = installation(rules, schema, layout.at("tables"), fill(script_body, fields), distribution != nullptr);
  });
  return finished(as_lines({fill(script_heading), "DO " + dollar_quoted(body, "export") + ";"}));
}

}  // namespace icsimp::commands
