#include "catalog/rule.h"

#include <numeric>

#include "catalog/circumstances.h"
#include "catalog/dependencies.h"
#include "catalog/trust.h"
#include "catalog/violations_view.h"
#include "logic/compile.h"
#include "logic/failures/sites.h"
#include "logic/ir/traverse.h"
#include "logic/summarize.h"
#include "pg/catalog.h"
#include "pg/memory.h"
#include "pg/nodes.h"
#include "pg/settings.h"
#include "pg/subtransaction.h"
#include "pg/views.h"
#include "reader/nodes/spellings.h"
#include "reader/oracle.h"
#include "reader/reader.h"

extern "C" {
#include <catalog/pg_authid.h>
#include <utils/varlena.h>
}

namespace icsimp::catalog {
namespace {

using pg::call;

void watch_tables(Rule& rule) {
  std::set<Oid> members;
  for (const logic::Denial& denial : rule.denials) {
    for (const logic::TablePtr& table : logic::tables_of(denial.cases)) {
      if (std::ranges::count(rule.tables, table, &WatchedTable::table) > 0) continue;
      WatchedTable& watched =
          rule.tables.emplace_back(WatchedTable{table, logic::columns_read(rule.denials, table), {}});
      watched.members = rule.stored_table(table).only ? std::vector{table->id} : pg::family_of(table->id, NoLock);
      members.insert(watched.members.begin(), watched.members.end());
    }
    for (const logic::UpdatePattern& pattern : denial.patterns) {
      WatchedTable& watched = rule.tables[rule.position_of(pattern.table)];
      (pattern.direction == logic::Direction::gained ? watched.gains_matter : watched.losses_matter) = true;
    }
    if (denial.balance && denial.balance->ledgers.back().has_one_row)
      rule.tables[rule.position_of(denial.balance->ledgers.back().table)].updates_balance = true;
  }
  rule.members.assign(members.begin(), members.end());
}

// Version 1.0 of the extension lacks the functions for it.
void watch_failures(Rule& rule) {
  std::size_t sites = 0;
  for (const logic::Denial& denial : rule.denials) sites += denial.failures.size();
  rule.tolerates_failures =
      sites > 0 && sites <= logic::max_failure_sites && OidIsValid(pg::extension_function("attempt", INTERNALOID));
  for (logic::Denial& denial : rule.denials) {
    if (!rule.tolerates_failures) denial.failures.clear();
    for (const logic::FailureSite& site : denial.failures) {
      for (const logic::TablePtr& table : logic::tables_of(site.rows))
        rule.tables.at(rule.position_of(table)).gains_may_fail |= site.is_eager;
    }
  }
}

void watch_totals(Rule& rule) {
  // ON COMMIT DELETE ROWS empties a temporary table unseen.
  const bool may_keep = rule.declaration.summarize && std::ranges::none_of(rule.members, [](Oid member) {
                          return call(get_rel_persistence, member) == RELPERSISTENCE_TEMP;
                        });
  if (rule.transition || (!may_keep && !rule.has_pre_tests())) return;
  rule.summaries = logic::summarize(rule.denials, rule.tolerates_failures);
  rule.keeps_totals = may_keep && !rule.summaries.empty();
}

void watch_changes(Rule& rule) {
  WatchedTable& changes = rule.tables.front();
  changes.logged.resize(changes.table->columns.size());
  std::iota(changes.logged.begin(), changes.logged.end(), 0);
  changes.gains_matter = rule.declaration.events.inserts;
  changes.losses_matter = rule.declaration.events.deletes;
}

std::vector<std::size_t> positions_of(const std::string& list, const std::vector<std::string>& columns) {
  std::vector<std::size_t> positions;
  for (const std::string& name : listed_columns(list)) {
    positions.push_back(static_cast<std::size_t>(std::ranges::find(columns, name) - columns.begin()));
    if (positions.back() < columns.size()) continue;
    std::string known;
    for (const std::string& column : columns) known += (known.empty() ? "" : ", ") + pg::quoted(column);
    throw UserError(sqlstate::undefined_column, "the rule's select list has no column \"" + name + "\"",
                    known.empty() ? "Add it there." : "Add it there, or name one of: " + known + ".");
  }
  return positions;
}

logic::Declared find_declared(const Declaration& declaration, const std::vector<std::string>& columns) {
  logic::Declared declared;
  if (declaration.identity) declared.identity = positions_of(*declaration.identity, columns);
  if (declaration.gap) declared.gaps = positions_of(*declaration.gap, columns);
  for (const std::size_t gap : declared.gaps) {
    if (!declared.identity || std::ranges::count(*declared.identity, gap) == 0) continue;
    throw UserError(sqlstate::invalid_parameter_value,
                    "column \"" + columns[gap] + "\" cannot both identify and be a gap",
                    "Leave it out of identity, so that it may shrink.");
  }
  return declared;
}

}  // namespace

std::vector<std::string> listed_columns(const std::string& list) {
  List* names = NIL;
  if (!call([&] { return SplitIdentifierString(pstrdup(list.c_str()), ',', &names); })) {
    throw UserError(sqlstate::invalid_name, "\"" + list + "\" is not a list of column names",
                    "Separate names by commas. Give an expression a name in the select list first.");
  }
  const std::vector<char*> parts = pg::items<char>(names);
  return {parts.begin(), parts.end()};
}

std::vector<int> WatchedTable::logged_numbers() const {
  std::vector<int> numbers;
  for (const std::size_t position : logged) numbers.push_back(table->columns[position].number);
  // The circumstances of a change are in no table.
  std::erase(numbers, 0);
  return numbers;
}

std::size_t Rule::position_of(const logic::TablePtr& table) const {
  return static_cast<std::size_t>(std::ranges::find(tables, table, &WatchedTable::table) - tables.begin());
}

Rule rule_of_query(Query* query, Declaration declaration, Oid owner, Lifetime lifetime) {
  Rule rule;
  rule.schema.trusts_not_null = lifetime == Lifetime::until_ddl;
  rule.owner = owner;
  rule.declaration = std::move(declaration);
  if (rule.declaration.events) query = with_circumstances_as_parameters(query);
  const logic::Declared declared = find_declared(rule.declaration, distinct_names(query));
  // An export prints the parts that the reader passes over too.
  reader::refuse_unprintable(pg::as_node(query));
  std::map<std::string, std::string> settings = rule.declaration.settings;
  settings["search_path"] = rule.declaration.search_path;
  // A restored database may lack a locale, which must not stop a rule that has no use for it.
  std::map<std::string, std::string> available = settings;
  std::erase_if(available, [](const auto& each) { return !pg::can_set(each.first.c_str(), each.second.c_str()); });
  // A rule about changes is given the settings of each write.
  rule.context = {.authors = context::authors_of(query, owner),
                  .reader = owner,
                  .hides_custom_settings = !rule.declaration.events,
                  .settings = context::FixedSettings(available)};
  // Reading may evaluate constant expressions.
  context::enter(rule.context, [&] {
    const auto presence = static_cast<std::size_t>(Circumstance::has_old) + 1;
    reader::Reader reader(rule.schema, {.presence_parameter = rule.declaration.events ? presence : 0});
    logic::Query read;
    pg::with_plain_syntax([&] { read = reader.read_query(query); });
    rule.views = reader.views();
    rule.virtual_columns = reader.virtual_columns();
    rule.reads_whole_rows = reader.reads_whole_rows();
    if (rule.declaration.events) {
      std::vector<logic::Column> circumstances;
      pg::with_plain_syntax([&] { circumstances = circumstance_columns(rule.schema); });
      logic::CompiledTransition compiled = logic::compile_transition(read, circumstances);
      rule.transition = std::move(compiled.transition);
      rule.denials = {std::move(compiled.denial)};
    } else {
      rule.denials = logic::compile_rule(read, rule.declaration.assertion, reader::server_oracle(), declared);
    }
    rule.calls_user_code = reader.calls_user_code();
    rule.depends_on_settings = reader.reads_settings();
  });
  const bool is_unstable = std::ranges::any_of(rule.denials, [](const logic::Denial& denial) {
    return logic::has_node(denial.cases, &logic::Node::is_unstable);
  });
  if (is_unstable) rule.context.settings = context::FixedSettings(settings);
  rule.context.hides_custom_settings &= rule.calls_user_code;
  rule.depends_on_settings |= is_unstable;
  const context::Authors& authors = rule.context.authors;
  rule.context.is_built_in = !rule.depends_on_settings && !rule.calls_user_code && !authors.names_functions &&
                             authors.invited.empty() && authors.attached.empty();
  if (rule.runs_as_writer() && (authors.has_foreign_text ||
                                (authors.runner != owner && !pg::owns(authors.runner, rule.transition->table->id)))) {
    throw UserError(
        sqlstate::insufficient_privilege,
        "a rule that asks who writes cannot use a view, domain or function of a role that does not own its table",
        "That role's code would run with each writer's rights. Give it to the rule's owner.");
  }
  watch_tables(rule);
  watch_failures(rule);
  watch_totals(rule);
  if (rule.transition) watch_changes(rule);
  return rule;
}

std::optional<Rule> load_rule(Oid view, Lifetime lifetime) {
  const pg::Scratch scratch;
  // The tables come first: DDL that holds one of them may go on to lock the view.
  for (const Oid relation : relations_read_by(view)) call(LockRelationOid, relation, AccessShareLock);
  std::optional<Declaration> declaration = read_declaration(view);
  if (!declaration) return std::nullopt;
  Rule rule = rule_of_query(pg::query_of_view(view), std::move(*declaration), pg::owner_of(view), lifetime);
  rule.view = view;
  rule.name = pg::relation_name(view);
  if (owns_tables(rule.owner, rule)) return rule;
  std::vector<Oid> tables;
  for (const WatchedTable& watched : rule.tables) tables.push_back(watched.table->id);
  if (!is_believed(view, tables)) return std::nullopt;
  // It goes on reading the table that it has lost, as a foreign key does, unless a function could pass its values on.
  if (!rule.calls_user_code) rule.context.reader = BOOTSTRAP_SUPERUSERID;
  return rule;
}

std::optional<Rule> load_rule_if_sound(Oid view) {
  std::optional<Rule> rule;
  pg::in_subtransaction(pg::Outcome::keep, [&] { rule = load_rule(view); });
  return rule;
}

}  // namespace icsimp::catalog
