#include "logic/shortcuts/given_values.h"

#include "logic/ir/traverse.h"

namespace icsimp::logic {

bool is_given(const Expr& value) {
  return value->pure && !value->may_fail && free_aliases(value).empty() && contains(value, Kind::parameter);
}

GivenValues GivenValues::inside(const Block& block) const {
  GivenValues inner = *this;
  // What holds of an outer join's result need not hold of the rows that it tries.
  const Aliases own = aliases_of(block);
  std::erase_if(inner.values_, [&](const auto& entry) { return overlap(free_aliases(entry.first), own); });
  for (bool has_learnt = true; std::exchange(has_learnt, false);) {
    for (const Expr& condition : block.conditions) {
      if (is_link(condition) && condition->pure) has_learnt |= inner.learn(condition, 0) || inner.learn(condition, 1);
    }
  }
  return inner;
}

bool GivenValues::learn(const Expr& link, std::size_t side) {
  const Expr& value = without_relabel(link->args[side]);
  const Expr& other = without_relabel(link->args[1 - side]);
  const Expr given = is_given(other) ? other : of(other);
  return given && !free_aliases(value).empty() && link->op.agrees_with(value->type->equality) &&
         link->op.agrees_with(other->type->equality) && values_.emplace(value, given).second;
}

Expr GivenValues::of(const Expr& value) const {
  const auto found = values_.find(value);
  return found == values_.end() ? nullptr : found->second;
}

}  // namespace icsimp::logic
