#include "logic/identity/distance.h"

#include <utility>

#include "logic/ir/traverse.h"

namespace icsimp::logic {

bool is_distance(const Gap& gap) {
  return gap.value && !gap.grows_downwards && gap.value->type->same_as(*numeric_type());
}

Sense flipped(Sense sense) {
  return sense == Sense::when_true ? Sense::when_false : sense == Sense::when_false ? Sense::when_true : sense;
}

Expr as_number(const Expr& value) {
  // A direct cast keeps only 6 or 15 digits.
  if (value->type->is_float) return opaque("({0})::text::numeric", {value}, numeric_type());
  // Intervals compare as if a year had 360 days, but its epoch has 5.25 more.
  if (value->type->is_interval)
    return opaque("(EXTRACT(epoch FROM {0}) - 453600 * EXTRACT(year FROM {0}))", {value}, numeric_type());
  return value->type->scale == Scale::time ? opaque("EXTRACT(epoch FROM {0})", {value}, numeric_type())
                                           : cast(value, numeric_type());
}

Expr greatest_if_null(const Expr& number) { return opaque("COALESCE({0}, 'NaN')", {number}, numeric_type()); }

Relation violated_relation(const Expr& comparison, Sense sense) {
  if (comparison->kind == Kind::same) return sense == Sense::when_true ? Relation::equal : Relation::distinct;
  return sense == Sense::when_false ? negated(comparison->op.relation) : comparison->op.relation;
}

Expr without_division_by_zero(const Expr& expr) {
  if (!expr->may_fail || expr->kind == Kind::aggregate || expr->kind == Kind::window) return expr;
  Exprs args = expr->args;
  for (Expr& arg : args) arg = without_division_by_zero(arg);
  if (expr->operation == Operation::divide && !args[1]->number)
    args[1] = opaque("NULLIF({0}, '0')", {args[1]}, args[1]->type);
  return with_args(expr, std::move(args));
}

void add_comparison_gaps(const Expr& given, Sense sense, std::vector<Gap>& gaps) {
  const Expr comparison = without_division_by_zero(given);
  Relation relation = violated_relation(comparison, sense);
  Expr high = comparison->args[0];
  Expr low = comparison->args[1];
  if (relation == Relation::less || relation == Relation::less_equal) std::swap(high, low);
  if (sense == Sense::unknown && relation != Relation::distinct) relation = Relation::unequal;
  if (relation == Relation::equal) return;

  const Expr holds = sense == Sense::unknown          ? truth(true)
                     : sense == Sense::when_true      ? comparison
                     : comparison->kind == Kind::same ? negation(is_true(comparison))
                                                      : negation(comparison);
  const bool two_sided = relation == Relation::unequal || relation == Relation::distinct;
  if (high->type->scale != Scale::none && high->type->scale == low->type->scale) {
    Expr distance = difference(as_number(high), as_number(low));
    if (two_sided) distance = opaque("abs({0})", {distance}, numeric_type());
    // Nothing is further apart than a value and NULL.
    if (relation == Relation::distinct || sense == Sense::unknown) distance = greatest_if_null(distance);
    gaps.push_back({only_if(holds, distance)});
  } else if (!two_sided && high->type->is_ordered() && low->type->is_ordered()) {
    // With no distance, neither side may move away from the other.
    gaps.push_back({only_if(holds, high)});
    gaps.push_back({only_if(holds, low), true});
  }
}

}  // namespace icsimp::logic
