#include "commands/export/disclosure.h"

#include "logic/emit/print_sql.h"
#include "logic/failures/fails.h"
#include "logic/ir/traverse.h"
#include "logic/shapes/rows.h"
#include "pg/catalog.h"
#include "pg/nodes.h"
#include "reader/analyse.h"

extern "C" {
#include <catalog/pg_proc.h>
#include <nodes/nodeFuncs.h>
}

namespace icsimp::commands {
namespace {

// OTHERS leaves out the two that are named, and a function can raise them with any text.
constexpr const char* withholding_block = R"(
BEGIN
  {statements}
EXCEPTION WHEN OTHERS OR assert_failure OR query_canceled THEN
  IF {is_harmless}{may_see} THEN
    RAISE;
  END IF;
  RAISE USING ERRCODE = SQLSTATE, MESSAGE = {message}, CONSTRAINT = {name};
END;)";

// Such a function may give the owner more than it would give the writer.
bool may_answer_by_rights(Oid function, void* /*context*/) {
  if (func_volatile(function) == PROVOLATILE_IMMUTABLE) return false;
  const std::string_view name = get_func_name(function);
  return function >= FirstNormalObjectId || func_volatile(function) == PROVOLATILE_VOLATILE ||
         name == "current_setting" || name.starts_with("pg_") || name.find("_to_xml") != std::string_view::npos;
}

bool asks_by_rights(Node* node, void* context) {
  if (!node) return false;
  if (check_functions_in_node(node, may_answer_by_rights, context)) return true;
  if (IsA(node, Query)) return query_tree_walker(castNode(Query, node), pg::callback(asks_by_rights), context, 0);
  return expression_tree_walker(node, pg::callback(asks_by_rights), context);
}

// Nothing tells what a user's function will read on the server that runs the script.
bool is_for_owner_only(const catalog::Rule& rule) {
  if (rule.calls_user_code) return true;
  // What that asks of the session is asked as the writer.
  if (rule.runs_as_writer()) return false;
  return std::ranges::any_of(rule.denials, [](const logic::Denial& denial) {
    return pg::call(asks_by_rights, pg::as_node(reader::analyse(logic::to_sql(denial.shown), {})), nullptr);
  });
}

}  // namespace

std::string writer_may_see(const ExportedRule& exported) {
  const catalog::Rule& rule = exported.rule;
  if (is_for_owner_only(rule)) return exported.shared("may see") + "(NULL)";
  std::set<std::string> tables;
  const auto add = [&](const logic::TablePtr& table) {
    tables.insert(logic::quoted_text(rule.stored_table(table).sql));
  };
  for (const catalog::WatchedTable& watched : rule.tables) add(watched.table);
  // No trigger watches a table that only the select list reads.
  for (const logic::Denial& denial : rule.denials) {
    logic::Visit{.on_source = [&](const logic::Source& source) {
      if (source.table) add(source.table);
    }}(denial.shown);
  }
  return exported.shared("may see") + "(ARRAY[" + joined({tables.begin(), tables.end()}, ", ") + "]::regclass[])";
}

bool may_quote_values(const catalog::Rule& rule, const logic::Expr& test) {
  return rule.calls_user_code || logic::has_node(test, logic::is_fallible);
}

bool may_quote_values(const catalog::Rule& rule) {
  return rule.calls_user_code || std::ranges::any_of(rule.denials, [](const logic::Denial& denial) {
           return logic::has_node(denial.cases, logic::is_fallible);
         });
}

std::string with_errors_withheld(const ExportedRule& exported, const std::string& statements,
                                 const std::string& may_see) {
  const catalog::Rule& rule = exported.rule;
  return fill(withholding_block,
              {{"statements", statements},
               // Only a user's function puts a value into an error about locks, resources or a cancel.
               {"is_harmless", rule.calls_user_code ? "" : "left(SQLSTATE, 2) IN ('40', '53', '55', '57') OR "},
               {"may_see", may_see},
               {"message", logic::quoted_text("constraint \"" + rule.name + "\" could not be evaluated")},
               {"name", logic::quoted_text(rule.name)}});
}

std::string without_notices(const catalog::Rule& rule) {
  return rule.calls_user_code ? " SET client_min_messages = error" : "";
}

}  // namespace icsimp::commands
