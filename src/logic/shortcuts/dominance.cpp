#include "logic/shortcuts/dominance.h"

#include "logic/ir/traverse.h"

namespace icsimp::logic {

std::optional<Widest> widest_last_parameter(const Query& probe, std::size_t parameters) {
  const auto is_last = [&](const Expr& expr) { return expr->kind == Kind::parameter && expr->index == parameters; };
  std::size_t uses = 0;
  Visit{.on_expr = [&](const Expr& expr) {
    uses += is_last(expr) ? 1 : 0;
    return true;
  }}(probe);
  if (parameters == 0 || uses != 1) return std::nullopt;
  for (const Expr& given : probe.from.conditions) {
    const bool is_negated = given->kind == Kind::negation;
    const Expr& condition = is_negated ? given->args[0] : given;
    for (std::size_t side = 0; side < 2 && condition->kind == Kind::comparison; ++side) {
      const Expr& bound = condition->args[side];
      // Collations that agree on equality need not on order.
      if (!is_last(bound) || bound->type->collation != 0 || !condition->op.agrees_with(bound->type->equality)) continue;
      const Relation stated = is_negated ? negated(condition->op.relation) : condition->op.relation;
      const Relation relation = side == 0 ? stated : mirrored(stated);
      if (relation == Relation::less || relation == Relation::less_equal) return Widest::least;
      if (relation == Relation::greater || relation == Relation::greater_equal) return Widest::greatest;
    }
  }
  return std::nullopt;
}

}  // namespace icsimp::logic
