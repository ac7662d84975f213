#include "enforce/judge/rejection.h"

#include "catalog/epochs.h"
#include "catalog/roles/disclosure.h"
#include "catalog/roles/evaluation.h"
#include "enforce/direct/direct_probe.h"
#include "enforce/monitor/usage.h"
#include "enforce/monitor/warnings.h"
#include "enforce/probe/attempt.h"
#include "logic/emit/describe.h"
#include "logic/emit/print_sql.h"
#include "logic/simplify/focus.h"
#include "pg/catalog.h"
#include "pg/sql.h"
#include "pg/subtransaction.h"

extern "C" {
#include <mb/pg_wchar.h>
}

namespace icsimp::enforce {
namespace {

using pg::call;

constexpr int max_shown_bytes = 200;
constexpr std::size_t max_old_rows_remembered = 100000;

std::string to_text(Oid type, Datum value, bool is_null) {
  if (is_null) return "null";
  const std::string text = pg::value_as_text(type, value);
  const int length = call(pg_mbcliplen, text.c_str(), static_cast<int>(text.size()), max_shown_bytes);
  return static_cast<std::size_t>(length) < text.size() ? text.substr(0, static_cast<std::size_t>(length)) + "..."
                                                        : text;
}

std::string standard_message(const catalog::Rule& rule) { return "new violation of constraint \"" + rule.name + "\""; }

const char* describe(Finding::Past past) {
  if (past == Finding::Past::old) return "";
  if (past == Finding::Past::better) return " It is worse than before.";
  return past == Finding::Past::unknown ? " It is new or worse than before." : " It is new.";
}

}  // namespace

void TestRun::run(const std::function<void()>& tests) {
  catalog::refuse_write_by_rule();
  forget_open_probes();
  catalog::evaluate(program_.rule, [&] {
    try {
      program_.prepare_to_run();
      with_care(program_.rule, [&] {
        objections_ = 0;
        warnings_.clear();
        tests();
      });
    } catch (const pg::Error& error) {
      if (catalog::may_quote_data(*error.data) && !program_.rule.only_warns())
        ++usage_of(program_.rule.view).rejections;
      throw;
    }
  });
  if (has_warned()) warn_of_violations(program_.rule.view, warnings_, objections_);
}

void TestRun::object(const std::function<pg::Report()>& describe) {
  const catalog::Rule& rule = program_.rule;
  if (!rule.only_warns()) reject(rule, describe());
  if (static_cast<std::size_t>(objections_++) >= warnings_left(rule.view)) return;
  pg::Report& warning = warnings_.emplace_back(describe());
  // Clients hide the context of a warning.
  if (warning.context.empty()) return;
  warning.message = standard_message(rule) + ": " + warning.message;
  warning.context.clear();
}

void reject(const catalog::Rule& rule, const pg::Report& error) {
  ++usage_of(rule.view).rejections;
  pg::raise(error);
}

pg::Report TestRun::failure(Oid table, const logic::FailureSite& site) const {
  pg::Report report = rejection(table, "The change makes a cycle, so the constraint's recursion would never end.");
  if (site.is_cycle) return report;
  const std::string& name = program_.rule.name;
  pg::Report cause = last_failure();
  cause.hint += (cause.hint.empty() ? "" : " ") + ("Constraint \"" + name + "\" could not be evaluated for a new row.");
  if (!catalog::may_see_values(program_.rule)) cause = catalog::undisclosed(program_.rule, cause.sqlstate);
  cause.schema = report.schema;
  cause.table = report.table;
  cause.constraint = name;
  return cause;
}

pg::Report TestRun::rejection(Oid table, const std::string& detail) const {
  const catalog::Rule& rule = program_.rule;
  // Without a commit lock, a test may have missed rows that have just moved to a new child.
  if (catalog::has_unknown_child(rule)) {
    program_.outdated = true;
    throw UserError(sqlstate::serialization_failure,
                    "a table of constraint \"" + rule.name + "\" gained a child during the check", "Try again.");
  }
  return {.sqlstate = "23514",
          .message = rule.declaration.message.value_or(standard_message(rule)),
          .detail = !detail.empty() && catalog::may_see_values(rule) ? detail : "",
          .schema = pg::schema_name_of(table),
          .table = pg::relation_name(table),
          .constraint = rule.name,
          .context = rule.declaration.message ? "checking constraint \"" + rule.name + "\"" : ""};
}

pg::Report TestRun::rejection(const Finding& finding, const logic::Query& shown, const Types& types, Row parameters,
                              Snapshot snapshot) const {
  const catalog::Rule& rule = program_.rule;
  pg::Report report = rejection(finding.table, "");
  if (finding.past == Finding::Past::same_rows && catalog::may_see_values(rule)) {
    report.hint =
        "The same rows violated it before, with other values. To allow such changes, declare it with the identity "
        "and gap arguments. icsimp.describe shows what they are now.";
  }
  std::vector<std::string> names = pg::column_names(rule.view);
  std::size_t first = finding.denial.cases.outputs.size();
  if (names.size() != shown.outputs.size() - first) return report;
  const bool shows_identity = logic::shows_only_constants(finding.denial) && catalog::may_see_values(rule);
  if (shows_identity) {
    names = logic::describe_outputs(finding.denial);
    names.resize(finding.denial.identity_size);
    first = 0;
  }
  if (names.empty() || !catalog::may_see_values(rule, catalog::Values::shown_by_view)) return report;
  const auto add_detail = [&] {
    Prepared query(shown, types, Reach::near_change);
    Types own = output_types(shown);
    own.erase(own.begin(), own.begin() + static_cast<std::ptrdiff_t>(first));
    const auto text_of = [&](Row row) {
      return "Violation: " + as_key_and_values(names, own, {row.values + first, row.nulls + first}) + "." +
             describe(finding.past);
    };
    const std::string detail = new_row_among(query.rows(parameters, snapshot), finding, text_of);
    // Running the select list may have shown that it needs rights that the writer lacks.
    if (catalog::may_see_values(rule, catalog::Values::shown_by_view)) report.detail = detail;
  };
  // The select list has no say in the verdict.
  if (rule.only_warns()) {
    pg::in_subtransaction(pg::Outcome::keep, add_detail);
    return report;
  }
  try {
    add_detail();
  } catch (const pg::Error& error) {
    // Raising now also has the failed query cleaned up.
    if (ERRCODE_TO_CATEGORY(error.data->sqlerrcode) == ERRCODE_OPERATOR_INTERVENTION) throw;
    reject(rule, report);
  }
  return report;
}

// Without a key, several rows can have one identity. Those that were there before, or have been shown, are passed over.
std::string TestRun::new_row_among(const RowSource& rows, const Finding& finding,
                                   const std::function<std::string(Row)>& text_of) const {
  std::size_t count = 0;
  std::string chosen;
  rows([&](Row row) {
    if (count == 0) chosen = text_of(row);
    return ++count < 2;
  });
  if (count < 2 || !finding.before) return chosen;
  const std::hash<std::string> hash;
  std::unordered_map<std::size_t, int64> known;
  for (const pg::Report& shown : warnings_) ++known[hash(shown.detail)];
  const logic::Denial& denial = finding.denial;
  Prepared old_rows(logic::lookup_query(denial, denial.shown), output_types(denial.identities), Reach::near_change);
  rows([&](Row identity) {
    old_rows.for_each_row(identity, finding.before, [&](Row row) {
      ++known[hash(text_of(row))];
      return known.size() < max_old_rows_remembered;
    });
    return false;
  });
  // With too many to remember, the last row is the likeliest to be new.
  const bool knows_all = known.size() < max_old_rows_remembered;
  rows([&](Row row) {
    const std::string text = text_of(row);
    if (const auto old = known.find(hash(text)); old != known.end() && old->second-- > 0) return true;
    chosen = text;
    return !knows_all;
  });
  return chosen;
}

std::string as_key_and_values(const std::vector<std::string>& names, const Types& types, Row row) {
  std::string columns;
  std::string values;
  for (std::size_t i = 0; i < names.size(); ++i) {
    columns += (i == 0 ? "" : ", ") + names[i];
    values += (i == 0 ? "" : ", ") + to_text(types[i]->id, row.values[i], row.nulls[i]);
  }
  return "(" + columns + ")=(" + values + ")";
}

Snapshot push_state(Snapshot latest, CommandId command) {
  call(PushCopiedSnapshot, latest);
  GetActiveSnapshot()->curcid = command;
  return GetActiveSnapshot();
}

void pop_state() { call(PopActiveSnapshot); }

CommandId after_current_command() { return GetCurrentCommandId(false) + 1; }

}  // namespace icsimp::enforce
