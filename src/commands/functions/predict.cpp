// The SQL functions that look at a change without making it.
#include "catalog/roles/evaluation.h"
#include "catalog/triggers.h"
#include "commands/functions/change_reader.h"
#include "enforce/judge/rejection.h"
#include "enforce/probe/attempt.h"
#include "enforce/probe/prepared.h"
#include "logic/emit/pre_test.h"
#include "logic/emit/print_denial.h"
#include "logic/emit/print_sql.h"
#include "logic/failures/failure_denial.h"
#include "logic/failures/undecided.h"
#include "logic/normalise/prune.h"
#include "logic/simplify/focus.h"
#include "pg/catalog.h"
#include "pg/settings.h"
#include "pg/sql.h"
#include "reader/oracle.h"

extern "C" {
#include <utils/datum.h>
}

using namespace icsimp;
using namespace icsimp::commands;

namespace {

struct Actions {
  std::function<void(const catalog::Rule&, const logic::Change&)> on_change;
  std::function<void(const catalog::Rule&, const Rejected&)> on_rows;  // for a rule about changes
};

void for_each_affected(const ChangeText& text, const Actions& actions) {
  for (const Oid view : text.constraints()) {
    const pg::Scratch scratch;
    std::optional<catalog::Rule> rule = catalog::load_rule(view);
    if (!rule || catalog::coverage_of(*rule) != catalog::Coverage::enforced) continue;
    TableWrites writes = text.read(*rule);
    const logic::Change change = rule->transition ? logic::Change() : writes.result();
    const std::vector<Rejected> rejected = rule->transition ? writes.rejected_changes() : std::vector<Rejected>();
    catalog::evaluate_change_for_caller(*rule, writes.suit_any_role(), [&] {
      if (!rule->transition) actions.on_change(*rule, change);
      for (const Rejected& rows : rejected) actions.on_rows(*rule, rows);
    });
  }
}

std::string as_json(const logic::Query& violations, Oid view) {
  std::string names;
  for (const std::string& name : pg::column_names(view)) names += (names.empty() ? "(" : ", ") + pg::quoted(name);
  return "SELECT to_jsonb(_violation.*) FROM (" + enforce::test_sql(logic::focus(logic::prune(violations))) +
         ") _violation" + names + (names.empty() ? "" : ")");
}

std::string as_json(const Rejected& rows, const logic::Transition& transition) {
  const auto as_object = [&](bool is_there, std::size_t first) {
    std::string columns;
    for (const std::size_t position : transition.kept) {
      columns += (columns.empty() ? "_both." : ", _both.") + rows.changes.outputs[first++].name + " AS " +
                 transition.table->columns[position].sql;
    }
    return is_there ? "(SELECT to_jsonb(_half.*) FROM (SELECT " + columns + ") _half)" : "NULL";
  };
  return "SELECT jsonb_build_object('old', " + as_object(rows.has_old, 0) + ", 'new', " +
         as_object(rows.has_new, transition.kept.size()) + ") FROM (" +
         logic::to_sql(logic::focus(logic::prune(rows.changes))) + ") _both";
}

// A rule has a query for each failure site, so what the planner leaves behind would add up.
PlannedStmt* plan_alone(const std::string& sql) {
  MemoryContext lasting = CurrentMemoryContext;
  const pg::Scratch scratch;
  const PlannedStmt* plan = enforce::plan(sql, {}, enforce::Reach::near_change);
  const pg::InContext memory(lasting);
  return pg::copy(plan);
}

// Returns false if `action` stopped it.
bool for_each_row(const std::string& sql, const enforce::RowAction& action) {
  return enforce::run_plan(plan_alone(sql), sql.c_str(), nullptr, GetActiveSnapshot(), action);
}

// A row that fails has no violation to show, so the dry run raises its error as the write would.
void refuse_new_failures(const catalog::Rule& rule, const logic::Denial& denial, const logic::Change& change) {
  for (const logic::FailureSite& site : denial.failures) {
    if (!site.is_eager && !enforce::is_careful()) continue;
    const std::optional<logic::Query> added = logic::added_violations(logic::failure_denial(site, denial), change);
    if (!added || for_each_row(enforce::test_sql(logic::focus(*added)), [](enforce::Row) { return false; })) continue;
    const std::string endless = "the change makes a cycle, so constraint \"" + rule.name + "\" would never end";
    pg::Report report = site.is_cycle ? pg::Report{.sqlstate = "23514", .message = endless} : enforce::last_failure();
    report.constraint = rule.name;
    pg::raise(report);
  }
}

std::vector<Datum> added_as_json(const catalog::Rule& rule, const logic::Change& change) {
  std::vector<Datum> found;
  const auto keep = [&, memory = CurrentMemoryContext](enforce::Row row) {
    const pg::InContext lasting(memory);
    found.push_back(pg::call(datumCopy, row.values[0], false, -1));
    return true;
  };
  enforce::with_care(rule, [&] {
    found.clear();
    for (const logic::Denial& denial : rule.denials) refuse_new_failures(rule, denial, change);
    for (const logic::Denial& denial : rule.denials) {
      std::optional<logic::Query> added = logic::added_violations(denial, change);
      if (!added) continue;
      if (enforce::is_careful()) added = logic::without_undecided(std::move(*added), denial);
      added->outputs.erase(added->outputs.begin(), added->outputs.begin() + std::ssize(denial.cases.outputs));
      for_each_row(as_json(*added, rule.view), keep);
    }
  });
  return found;
}

}  // namespace

ICSIMP_FUNCTION(icsimp_simplify) {
  pg::ResultSet result(fcinfo);
  const auto add = [&](const catalog::Rule& rule, const std::string& denial, const logic::Query& query) {
    result.add(
        {ObjectIdGetDatum(rule.view), pg::text_value(denial), pg::text_value(logic::to_sql(logic::focus(query)))});
  };
  const auto on_change = [&](const catalog::Rule& rule, const logic::Change& change) {
    for (const logic::Denial& denial : rule.denials) {
      for (const logic::PreTest& test : logic::derive_pre_tests(denial, change, reader::server_oracle()))
        add(rule, logic::to_denial(test), test.query);
    }
  };
  const auto on_rows = [&](const catalog::Rule& rule, const Rejected& rows) {
    add(rule, logic::to_denial(logic::prune(rows.changes)), logic::prune(rows.changes));
  };
  for_each_affected(ChangeText(pg::required_text(fcinfo, 0, "change"), true), {on_change, on_rows});
  PG_RETURN_VOID();
}

ICSIMP_FUNCTION(icsimp_pretest) {
  pg::ResultSet result(fcinfo);
  const auto on_change = [&](const catalog::Rule& rule, const logic::Change& change) {
    for (const Datum violation : added_as_json(rule, change)) result.add({ObjectIdGetDatum(rule.view), violation});
  };
  const auto on_rows = [&](const catalog::Rule& rule, const Rejected& rows) {
    for_each_row(as_json(rows, *rule.transition), [&](enforce::Row row) {
      result.add({ObjectIdGetDatum(rule.view), row.values[0]});
      return true;
    });
  };
  for_each_affected(ChangeText(pg::required_text(fcinfo, 0, "change"), false), {on_change, on_rows});
  PG_RETURN_VOID();
}
