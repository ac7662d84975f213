#include "logic/normalise/flatten.h"

#include <algorithm>

#include "logic/ir/traverse.h"
#include "logic/normalise/prune.h"

namespace icsimp::logic {
namespace {

bool has_only_columns(const Query& query) {
  return std::ranges::all_of(query.outputs, [](const Output& output) { return output.value->kind == Kind::column; });
}

bool passes_outer_value(const Query& query) {
  const Aliases own = aliases_of(query.from);
  return std::ranges::any_of(query.outputs, [&](const Output& output) {
    const Aliases used = free_aliases(output.value);
    return !used.empty() && !overlap(used, own);
  });
}

bool has_subquery_after_grouping(const Query& query) {
  bool found = false;
  const Visit look{.on_expr = [&](const Expr& expr) {
    found = found || expr->query != nullptr;
    return !found;
  }};
  for (const Output& output : query.outputs) look(output.value);
  for (const Expr& condition : query.having) look(condition);
  return found;
}

bool can_merge(const Query& parent, const Source& source) {
  if (source.kind != From::subquery || !is_plain(*source.query) || source.query->focused) return false;
  const Query& child = *source.query;
  if (!child.order.empty() || parent.grouping_sets) return false;
  // The ON clause of a nested outer join cannot see the sources beside that join.
  if (has_outer_join(child.from) && !free_aliases(child).empty()) return false;
  // An aggregate of nothing but outer columns would belong to the outer query.
  if (parent.grouped && passes_outer_value(child)) return false;
  if (has_only_columns(child)) return true;
  // A literal in ORDER BY is a column number, and a subquery can read a grouped column but no grouped expression.
  return parent.order.empty() && !(parent.grouped && has_subquery_after_grouping(parent));
}

}  // namespace

void merge_subqueries(Query& query) {
  for (std::size_t at = 0; at < query.from.sources.size();) {
    if (!can_merge(query, query.from.sources[at])) {
      ++at;
      continue;
    }
    // Its own parts stay out of the substitution, since a source inside them may have the same alias.
    const Source merged = std::exchange(query.from.sources[at], {});
    std::map<ColumnName, Expr> values;
    for (const Output& output : merged.query->outputs) values[{merged.alias, output.name}] = output.value;
    query = substitution(std::move(values))(std::move(query));

    std::vector<Source>& sources = query.from.sources;
    const Block& inner = merged.query->from;
    const auto place = sources.erase(sources.begin() + static_cast<std::ptrdiff_t>(at));
    sources.insert(place, inner.sources.begin(), inner.sources.end());
    // The subquery's conditions come first: they may be what makes the others safe to evaluate.
    query.from.conditions.insert(query.from.conditions.begin(), inner.conditions.begin(), inner.conditions.end());
  }
}

Query flatten(Query query) { return Rewrite{.leave = merge_subqueries}(std::move(query)); }

Query flatten_conditions(Query rule) {
  return Rewrite{.on_expr = [](const Expr& expr) -> Expr {
    if (!expr->query) return expr->pure ? expr : nullptr;
    return subquery(expr->kind, make(prune(flatten(*expr->query))), expr->type);
  }}(std::move(rule));
}

}  // namespace icsimp::logic
