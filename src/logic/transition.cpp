#include "logic/transition.h"

#include <algorithm>

#include "logic/identity/identify.h"
#include "logic/normalise/fences.h"
#include "logic/normalise/flatten.h"
#include "logic/normalise/guards.h"
#include "logic/normalise/prune.h"
#include "logic/normalise/quantifiers.h"
#include "logic/patterns/locks.h"
#include "logic/patterns/patterns.h"
#include "logic/patterns/trace.h"
#include "support/user_error.h"

namespace icsimp::logic {
namespace {

constexpr const char* change_alias = "_change";
// The server cuts longer names short.
constexpr std::size_t max_name_length = 50;

std::string name_in(const std::string& row, const Column& of) {
  const bool is_plain_name = !of.sql.starts_with('"') && of.sql.size() <= max_name_length;
  return is_plain_name ? row + "_" + of.sql : "_" + row + std::to_string(of.number);
}

Transition transition_of(const Query& rule, const std::vector<Column>& circumstances) {
  const std::vector<Source>& rows = rule.from.sources;
  if (rows.size() != 2 || !rows[0].table || rows[0].table != rows[1].table) {
    throw UserError(sqlstate::wrong_object_type, "a rule about changes must name a table",
                    "A view is not written itself. Name the table that it reads.", 0);
  }
  Transition transition{.table = rows[0].table, .changes = nullptr, .kept = {}};
  ColumnNames read;
  collect_columns(rule, read);
  const std::vector<Column>& columns = transition.table->columns;
  for (std::size_t i = 0; i < columns.size(); ++i) {
    const auto reads = [&](const Source& row) { return read.contains({row.alias, columns[i].sql}); };
    if (columns[i].in_key || std::ranges::any_of(rows, reads)) transition.kept.push_back(i);
  }
  Table changes{.id = transition.table->id, .sql = "", .name = "change", .columns = {}};
  for (const char* row : {"old", "new"}) {
    for (const std::size_t i : transition.kept)
      changes.columns.push_back({name_in(row, columns[i]), columns[i].type, columns[i].number});
  }
  changes.columns.insert(changes.columns.end(), circumstances.begin(), circumstances.end());
  for (const Column& of : changes.columns) {
    const std::string& collation = of.type->collation_sql;
    changes.sql += (changes.sql.empty() ? "(SELECT " : ", ") + null_of(of.type)->text +
                   (of.type->base_sql.empty() ? "" : "::" + of.type->sql) +
                   (collation.empty() ? "" : " COLLATE " + collation) + " AS " + of.sql;
  }
  changes.sql += " WHERE false)";
  transition.changes = std::make_shared<const Table>(std::move(changes));
  transition.depends_on_session =
      has_node(rule, [](const Node& node) { return node.instability && !node.instability->remedy.empty(); });
  return transition;
}

Query over_changes(const Query& rule, const Transition& transition) {
  const Source changes = table_source(change_alias, transition.changes);
  const Exprs columns = columns_of(changes);
  std::map<ColumnName, Expr> values;
  auto next = columns.begin();
  for (const Source& row : rule.from.sources) {
    for (const std::size_t i : transition.kept) values[{row.alias, transition.table->columns[i].sql}] = *next++;
  }
  Query body{.from = {{changes}, rule.from.conditions}};
  for (auto value = columns.begin(); value != next; ++value) body.outputs.push_back({(*value)->text, *value});
  Aliases tables;
  Visit{.on_source = [&](const Source& source) {
    if (source.table) tables.insert(source.alias);
  }}(body);
  return Rewrite{.on_expr = [&](const Expr& expr) -> Expr {
    if (expr->kind == Kind::parameter) return next[static_cast<std::ptrdiff_t>(expr->index) - 1];
    if (expr->kind != Kind::column) return nullptr;
    if (const auto found = values.find(name_of(expr)); found != values.end()) return found->second;
    // A subquery may pass on a column of a row that is not there.
    return tables.contains(expr->alias) ? expr : column(expr->alias, expr->text, expr->type);
  }}(std::move(body));
}

std::vector<UpdatePattern> patterns_of(const Denial& denial, const Transition& transition) {
  std::vector<UpdatePattern> patterns = derive_patterns(denial);
  // Another writer has another clock and another session, so it cannot tell which of its rows matter.
  if (has_node(denial.cases, &Node::is_unstable)) {
    patterns.resize(1);
    for (const Trace& trace : trace_blindly(denial.cases, "")) {
      if (trace.table != transition.changes) patterns.push_back({trace.table, trace.direction});
    }
  }
  UpdatePattern& own = patterns.front();
  if (transition.depends_on_session) {
    own.cases = as_one_query(own);
    own.near = {};
    own.facts.clear();
  }
  own.cases.outputs.clear();
  own.cases = prune(std::move(own.cases));
  patterns.insert(patterns.begin() + 1, UpdatePattern(own))->direction = Direction::lost;
  for (UpdatePattern& pattern : patterns) pattern.obstacle.clear();
  return patterns;
}

}  // namespace

CompiledTransition compile_transition(Query rule, const std::vector<Column>& circumstances) {
  const StepLimit limit;
  rule.outputs.clear();
  const Transition transition = transition_of(rule, circumstances);
  Query body = over_changes(rule, transition);
  body = fence_deep_subqueries(flatten_conditions(expand_quantifiers(flatten_conditions(std::move(body)))));
  body = attach_guards(std::move(body));
  Declared whole_change{.identity = std::vector<std::size_t>()};
  for (std::size_t i = 0; i < body.outputs.size(); ++i) whole_change.identity->push_back(i);

  Denial denial = identify_violations(std::move(body), whole_change);
  denial.patterns = patterns_of(denial, transition);
  denial.subsumed.resize(denial.patterns.size());
  if (denial.patterns.size() > 2) {
    denial.claims = derive_locks(denial);
    denial.claims.resize(denial.patterns.size());
    for (std::size_t i = 0; i < denial.claims.size(); ++i)
      denial.claims[i].side = i < 2 ? LockSide::first : LockSide::second;
  }
  return {transition, std::move(denial)};
}

Query rejected_changes(const Denial& denial, const QueryPtr& changes, const Change& earlier) {
  Query query = after(denial.shown, earlier);
  query.outputs.erase(query.outputs.begin(), query.outputs.begin() + std::ssize(denial.cases.outputs));
  // Behind OFFSET 0 and in one IS TRUE, the planner computes nothing ahead of its guard.
  Query fenced = wrap(changes, "_changes");
  fenced.offset = bigint(0);
  query.from.sources[0] = subquery_source(change_alias, make(std::move(fenced)));
  query.from.conditions = {is_true(all_of(query.from.conditions))};
  return query;
}

}  // namespace icsimp::logic
