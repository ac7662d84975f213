#include "logic/guards.h"

#include <algorithm>

#include "logic/narrow.h"

namespace icsimp::logic {
namespace {

bool fails_on_outer_rows(const Expr& expr, const Trace& trace) {
  return expr->may_fail && !within(free_aliases(expr), traced_aliases(trace.near));
}

}  // namespace

Expr guard_of(const Expr& parent, std::size_t position) {
  Exprs reached;
  for (std::size_t i = 0; i < position; ++i) {
    const Expr& earlier = parent->args[i];
    if (parent->kind == Kind::choice) {
      if (i % 2 == 0) reached.push_back(i + 1 == position ? earlier : negation(is_true(earlier)));
    } else if (earlier->pure && (parent->kind == Kind::any_of || parent->kind == Kind::all_of)) {
      reached.push_back(negation(is_true(parent->kind == Kind::any_of ? earlier : negation(earlier))));
    }
  }
  return all_of(reached);
}

bool needs_guard(const Trace& trace) {
  return std::ranges::any_of(trace.near.conditions,
                             [&](const Expr& condition) { return fails_on_outer_rows(condition, trace); });
}

void add_guard(Trace& trace, const Expr& guard) {
  if (is_truth(guard, true)) return;
  Exprs guarded;
  for (const Expr& condition : trace.near.conditions) {
    if (!fails_on_outer_rows(condition, trace)) {
      guarded.push_back(condition);
    } else if (!guard->pure) {
      trace.obstacle = "an expression that can fail, in a CASE that tests a subquery or an aggregate";
    } else if (condition->kind == Kind::comparison || condition->kind == Kind::same) {
      // Guarded by themselves, the operands can still be indexed.
      Exprs operands = condition->args;
      for (Expr& operand : operands) {
        if (fails_on_outer_rows(operand, trace)) operand = only_if(guard, operand);
      }
      guarded.push_back(operands == condition->args ? only_if(guard, condition) : with_args(condition, operands));
    } else {
      guarded.push_back(only_if(guard, condition));
    }
  }
  trace.near.conditions = std::move(guarded);
}

}  // namespace icsimp::logic
