#include "logic/emit/edges.h"

#include <algorithm>

#include "logic/ir/order.h"
#include "logic/ir/traverse.h"

namespace icsimp::logic {
namespace {

void add_once(Exprs& columns, const Expr& column) {
  if (std::ranges::none_of(columns, [&](const Expr& known) { return are_alike(known, column); }))
    columns.push_back(column);
}

// The columns under its min() and max(), if it has no other aggregate.
Exprs extremes_of(Query query) {
  Exprs columns;
  bool has_others = false;
  for_each_late_expr(query, Visit{.on_expr = [&](const Expr& expr) {
                       if (expr->kind != Kind::aggregate) return !expr->query;
                       const bool is_extreme =
                           expr->picks_a_row && expr->args.size() == 1 && expr->args[0]->kind == Kind::column;
                       is_extreme ? add_once(columns, expr->args[0]) : void(has_others = true);
                       return false;
                     }});
  return has_others || !query.keys.empty() ? Exprs() : columns;
}

// `conditions` are those that read the table.
void add_edges(const Query& query, const Source& table, const Exprs& conditions, std::vector<Edge>& edges) {
  const Aliases own = aliases_of(query.from);
  Exprs keys;
  Exprs bounded;
  for (const Expr& condition : conditions) {
    for (std::size_t side = 0; side < 2 && (is_link(condition) || condition->op.family != 0); ++side) {
      const Expr& column = without_relabel(condition->args[side]);
      const Expr& other = condition->args[1 - side];
      const Relation relation = condition->op.relation;
      const bool is_given =
          !overlap(free_aliases(other), own) && (contains(other, Kind::parameter) || !free_aliases(other).empty());
      if (column->kind != Kind::column || column->alias != table.alias || !is_given ||
          condition->op.family != column->type->equality.family || relation == Relation::unequal ||
          relation == Relation::distinct) {
        continue;
      }
      add_once(is_link(condition) ? keys : bounded, column);
    }
  }
  Exprs lasts = query.from.sources.size() == 1 ? extremes_of(query) : Exprs();
  if (query.limit && !query.order.empty() && query.order[0].value->alias == table.alias) lasts = {query.order[0].value};
  // An overlap or a containment decides there, and a bound beside it is only the order of a pair.
  const auto is_search = [&](const Expr& condition) {
    return (condition->searches ||
            (condition->kind == Kind::comparison && condition->op.relation == Relation::other)) &&
           contains(condition, Kind::parameter);
  };
  if (std::ranges::any_of(conditions, is_search)) bounded.clear();
  if (lasts.empty()) lasts = {bounded.size() == 1 ? bounded[0] : nullptr};
  for (const Expr& last : keys.empty() ? Exprs() : lasts) edges.push_back({table, keys, last});
}

}  // namespace

std::vector<Edge> edges_of(const Query& focused) {
  std::vector<Edge> edges;
  Rewrite{.enter = [&](const Query& query) {
    std::map<std::string, Exprs> conditions = conditions_by_alias(query.from.conditions);
    for (const Source& source : query.from.sources) {
      if (source.table) add_edges(query, source, conditions[source.alias], edges);
    }
  }}(focused);
  return edges;
}

}  // namespace icsimp::logic
