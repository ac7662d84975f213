#pragma once

#include "logic/ir/order.h"

namespace icsimp::logic {

// The expressions that a probe's equalities tie to its parameters.
//
//   a.id = $1 AND e.account = a.id    =>    a.id and e.account are $1
class GivenValues {
 public:
  // As they are inside a block, for the rows that meet its conditions.
  [[nodiscard]] GivenValues inside(const Block& block) const;
  // An expression over the parameters that is equal to `value` by that one's own equality, or else both are NULL.
  [[nodiscard]] Expr of(const Expr& value) const;

 private:
  bool learn(const Expr& link, std::size_t side);

  ExprMap<Expr> values_;
};

// Whether it reads parameters and nothing else, and cannot fail.
bool is_given(const Expr& value);

}  // namespace icsimp::logic
