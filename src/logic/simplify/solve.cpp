#include "logic/simplify/solve.h"

#include "logic/ir/traverse.h"

namespace icsimp::logic {
namespace {

// NULL where no bigint is the answer.
Expr shifted(const Expr& given, bool adds, const Expr& step) {
  const auto result = [&](const TypePtr& type) {
    return opaque(adds ? "({0} + {1})" : "({0} - {1})", {cast(given, type), step}, type);
  };
  if (given->type->width < 8 && step->type->width < 8) return result(bigint_type());
  return only_if(opaque("({0} BETWEEN -9223372036854775808 AND 9223372036854775807)", {result(numeric_type())}),
                 result(bigint_type()));
}

Expr solved(const Expr& equality, std::size_t side, const Aliases& own) {
  const Expr& sum = equality->args[side];
  const Expr& given = equality->args[1 - side];
  const bool is_sum = sum->operation == Operation::add;
  if ((!is_sum && sum->operation != Operation::subtract) || !is_integer(given) || !given->pure ||
      !free_aliases(given).empty() || !contains(given, Kind::parameter)) {
    return nullptr;
  }
  const std::size_t at = is_sum && sum->args[0]->number ? 1 : 0;
  const Expr& column = sum->args[at];
  const Expr& step = sum->args[1 - at];
  if (column->kind != Kind::column || !own.contains(column->alias) || !step->number || !is_integer(column) ||
      !is_integer(step))
    return nullptr;
  return compare(column, column->type->equality, shifted(given, !is_sum, step));
}

}  // namespace

void solve_equalities(Block& block) {
  for (Expr& condition : block.conditions) {
    for (std::size_t side = 0; side < 2 && is_equality(condition); ++side) {
      if (condition->args[side]->kind != Kind::arithmetic) continue;
      if (const Expr simpler = solved(condition, side, aliases_of(block))) condition = simpler;
    }
  }
  for (Source& source : block.sources) {
    if (source.kind == From::optional) solve_equalities(source.sides[0]);
  }
}

}  // namespace icsimp::logic
