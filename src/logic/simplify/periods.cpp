#include "logic/simplify/periods.h"

#include <algorithm>

#include "logic/ir/order.h"
#include "logic/ir/traverse.h"

namespace icsimp::logic {
namespace {

void add_bounds(Block& block, const Node& test, const Expr& against) {
  const Period& period = *test.period;
  const Expr& column = test.args[period.column];
  if (column->kind != Kind::column || !aliases_of(block).contains(column->alias) || !against->pure ||
      against->may_fail || free_aliases(against).contains(column->alias)) {
    return;
  }
  for (const Expr& bound : {compare(column, period.from, opaque(period.first, {against}, period.type)),
                            compare(column, period.to, opaque(period.last, {against}, period.type))}) {
    if (std::ranges::none_of(block.conditions, [&](const Expr& known) { return are_alike(known, bound); }))
      block.conditions.push_back(bound);
  }
}

void bound_periods(Block& block) {
  for (Source& source : block.sources) {
    if (source.kind == From::optional) bound_periods(source.sides[0]);
  }
  for (const Expr& condition : Exprs(block.conditions)) {
    if (condition->period && condition->kind == Kind::comparison)
      add_bounds(block, *condition, condition->args[1 - condition->period->column]);
    for (std::size_t side = 0; side < 2 && is_equality(condition); ++side) {
      const Expr& rounded = condition->args[side];
      const Expr& start = condition->args[1 - side];
      if (rounded->period && rounded->kind == Kind::opaque && start->type->id == rounded->type->id)
        add_bounds(block, *rounded, start);
    }
  }
}

}  // namespace

Query with_periods_bounded(Query focused) {
  if (!has_node(focused, [](const Node& node) { return node.period != nullptr; })) return focused;
  return Rewrite{.leave = [](Query& level) { bound_periods(level.from); }}(std::move(focused));
}

}  // namespace icsimp::logic
