#include "catalog/roles/disclosure.h"

#include "catalog/roles/hidden_reads.h"
#include "catalog/roles/row_security.h"
#include "logic/ir/traverse.h"
#include "pg/catalog.h"
#include "pg/views.h"

extern "C" {
#include <catalog/pg_proc.h>
#include <utils/rls.h>
}

namespace icsimp::catalog {
namespace {

using pg::call;

Oid known_caller = InvalidOid;

// A cascade or a SECURITY DEFINER function writes as another role than the one that gets the error.
template <typename Test>
bool holds_for_audience(const Test& test) {
  return test(caller()) && (caller() == GetOuterUserId() || test(GetOuterUserId()));
}

bool could_read(Oid role, Oid table, const std::vector<int>& columns, bool passes_own_policies = false) {
  bool has_policies = true;
  pg::as_role(
      role, [&] { has_policies = call(check_enable_rls, table, role, true) == RLS_ENABLED; }, passes_own_policies);
  return !has_policies && pg::may_select(role, table, columns) && pg::may_use_schema_of(role, table);
}

// These answer by the rights of whoever calls them.
bool depends_on_rights(Oid function) {
  if (function >= FirstNormalObjectId) return false;
  const std::string_view name = call(get_func_name, function);
  return name == "current_setting" || name.starts_with("pg_stat_get") || name.starts_with("pg_show") ||
         (name.starts_with("pg_") && call(func_volatile, function) == PROVOLATILE_VOLATILE) ||
         name.starts_with("lo_") || name == "loread" || name == "nextval" || name == "currval" || name == "lastval";
}

// Whether a grant on the view is enough to read each violation.
bool shows_all(const Rule& rule) {
  const Query* query = pg::query_of_view(rule.view);
  // The select list may give its owner another value than its reader.
  const auto asks_who = [](const logic::Denial& denial) {
    return logic::has_node(
        denial.shown, [](const logic::Node& node) { return node.instability && !node.instability->remedy.empty(); });
  };
  return std::ranges::none_of(rule.denials, asks_who) && !runs_as_caller(rule.view) &&
         std::ranges::none_of(rule.views, runs_as_caller) && !query->limitCount && !query->limitOffset &&
         !query->hasDistinctOn;
}

bool could_query(const Rule& rule, Oid role, Values values, bool passes_own_policies = false) {
  bool by_tables = true;
  bool by_view = values == Values::shown_by_view && pg::may_select(role, rule.view) &&
                 pg::may_use_schema_of(role, rule.view) && shows_all(rule);
  for (const logic::Denial& denial : rule.denials) {
    logic::ColumnNames read;
    logic::collect_columns(denial.shown, read);
    logic::Visit{.on_source = [&](const logic::Source& source) {
      if (!source.table) return;
      std::vector<int> columns;
      for (const logic::Column& of : source.table->columns) {
        // A rule about changes shows all that it keeps of a row.
        if (of.number > 0 && (rule.is_stand_in(source.table) || read.contains({source.alias, of.sql})))
          columns.push_back(of.number);
      }
      by_tables = by_tables && could_read(role, source.table->id, columns, passes_own_policies);
      by_view = by_view && !has_policies_enabled(source.table->id) && could_read(rule.owner, source.table->id, columns);
    }}(denial.shown);
  }
  return by_tables || by_view;
}

bool is_raised_by(const ErrorData& error, std::string_view function) {
  return error.funcname && error.funcname == function;
}

}  // namespace

Oid caller() { return OidIsValid(known_caller) ? known_caller : GetUserId(); }

Caller::Caller() : outer_(std::exchange(known_caller, caller())) {}

Caller::~Caller() { known_caller = outer_; }

bool has_private_reads(const Rule& rule) {
  const auto has_owners_rights = [&](Oid role) { return call(has_privs_of_role, role, rule.context.authors.runner); };
  if (holds_for_audience(has_owners_rights)) return false;
  const context::Uses& uses = *rule.context.uses;
  const auto is_private = [&](Oid function) {
    return !holds_for_audience([&](Oid role) { return pg::may_execute(role, function); }) ||
           depends_on_rights(function);
  };
  if (!rule.runs_as_writer() && std::ranges::any_of(uses.functions, is_private)) return true;
  if (!rule.calls_user_code) return false;
  if (!rule.known.reads_in_functions) rule.known.reads_in_functions = !bodies_in_all(rule).readers.empty();
  return *rule.known.reads_in_functions || uses.reads_tables_in_functions;
}

bool may_evaluate(const Rule& rule) {
  return !has_private_reads(rule) && (!rule.calls_user_code || could_query(rule, rule.owner, Values::any, true));
}

bool may_see_values(const Rule& rule, Values values) {
  const context::Uses& uses = *rule.context.uses;
  const std::tuple question(caller(), GetOuterUserId(), values == Values::any,
                            uses.functions.size() + (uses.reads_tables_in_functions ? 1 : 0));
  if (const auto known = rule.known.may_see.find(question); known != rule.known.may_see.end()) return known->second;
  const bool may =
      holds_for_audience([&](Oid role) { return could_query(rule, role, values); }) && !has_private_reads(rule);
  return rule.known.may_see[question] = may;
}

bool may_quote_data(const ErrorData& error) {
  if (is_raised_by(error, "icsimp")) return false;
  switch (ERRCODE_TO_CATEGORY(error.sqlerrcode)) {
    case ERRCODE_INTERNAL_ERROR:
    case ERRCODE_SYSTEM_ERROR:
    case ERRCODE_OPERATOR_INTERVENTION:
    case ERRCODE_OBJECT_NOT_IN_PREREQUISITE_STATE:
    case ERRCODE_INSUFFICIENT_RESOURCES:
    case ERRCODE_TRANSACTION_ROLLBACK:
      return false;
    default:
      return error.sqlerrcode != ERRCODE_INSUFFICIENT_PRIVILEGE;
  }
}

// A function can raise any SQLSTATE, so what is kept is known by the place that raised it.
ErrorData* disclosable_part(const Rule& rule, ErrorData* error) {
  if (may_quote_data(*error) && !error->constraint_name)
    error->constraint_name = call(MemoryContextStrdup, CurTransactionContext, rule.name.c_str());
  if (may_see_values(rule)) return error;
  constexpr std::array places_without_values{"icsimp", "ProcessInterrupts", "DeadLockReport", "aclcheck_error"};
  const bool has_no_value = std::ranges::any_of(places_without_values, std::bind_front(is_raised_by, *error)) ||
                            (!may_quote_data(*error) && !rule.calls_user_code);
  if (!has_no_value)
    return pg::to_error(undisclosed(rule, std::string(unpack_sql_state(error->sqlerrcode)).c_str())).data;
  // The lines of a function's own statements may have values in them.
  if (!is_raised_by(*error, "icsimp") || error->sqlerrcode != ERRCODE_CHECK_VIOLATION)
    error->context = error->internalquery = nullptr;
  return error;
}

pg::Report undisclosed(const Rule& rule, const char* sqlstate) {
  return {.sqlstate = sqlstate,
          .message = "constraint \"" + rule.name + "\" could not be evaluated",
          .hint = "A role that can read the constraint's tables gets the cause.",
          .constraint = rule.name};
}

}  // namespace icsimp::catalog
