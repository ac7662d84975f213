#include "logic/guards.h"

#include <algorithm>

#include "logic/narrow.h"

namespace icsimp::logic {
namespace {

// What holds whenever an argument is evaluated.
Expr guard_of(const Expr& parent, std::size_t position) {
  Exprs reached;
  for (std::size_t i = 0; i < position; ++i) {
    const Expr& earlier = parent->args[i];
    if (parent->kind == Kind::choice) {
      if (i % 2 == 0) reached.push_back(i + 1 == position ? earlier : negation(is_true(earlier)));
    } else if (earlier->pure && (parent->kind == Kind::any_of || parent->kind == Kind::all_of)) {
      reached.push_back(goes_past(parent, earlier));
    }
  }
  return all_of(reached);
}

}  // namespace

Expr goes_past(const Expr& connective, const Expr& argument) {
  return negation(is_true(connective->kind == Kind::any_of ? argument : negation(argument)));
}

void add_guard(Trace& trace, const Expr& parent, std::size_t position) {
  const bool is_case = parent->kind == Kind::choice;
  if (!is_case && std::ranges::none_of(trace.near.conditions, &Node::may_fail)) return;
  const Expr guard = guard_of(parent, position);
  if (is_truth(guard, true)) return;
  // A CASE also guards against overflow, in any computation on a column that it tests.
  ColumnNames tested;
  if (is_case && guard->pure) collect_columns(guard, tested);
  const auto fails_on_outer_rows = [&](const Expr& expr) {
    ColumnNames read;
    if (contains(expr, Kind::opaque)) collect_columns(expr, read);
    return std::ranges::any_of(read, [&](const ColumnName& name) { return tested.contains(name); }) ||
           (expr->may_fail && !within(free_aliases(expr), traced_aliases(trace.near)));
  };
  Exprs guarded;
  for (const Expr& condition : trace.near.conditions) {
    if (!fails_on_outer_rows(condition)) {
      guarded.push_back(condition);
    } else if (!guard->pure) {
      trace.obstacle = "an expression that can fail, in a CASE that tests a subquery or an aggregate";
    } else if (condition->kind == Kind::comparison || condition->kind == Kind::same) {
      // Guarded by themselves, the operands can still be indexed.
      Exprs operands = condition->args;
      for (Expr& operand : operands) {
        if (fails_on_outer_rows(operand)) operand = only_if(guard, operand);
      }
      guarded.push_back(operands == condition->args ? only_if(guard, condition) : with_args(condition, operands));
    } else {
      guarded.push_back(only_if(guard, condition));
    }
  }
  trace.near.conditions = std::move(guarded);
}

}  // namespace icsimp::logic
