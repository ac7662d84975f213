#pragma once

#include "logic/trace.h"

// CASE, AND and OR let a rule guard an expression that fails on some rows, such as a cast. A test that takes such an
// expression out of its place must take the guard along.
namespace icsimp::logic {

// That an AND or OR goes on past this argument.
Expr goes_past(const Expr& connective, const Expr& argument);

// For a trace out of the argument at `position` of `parent`.
void add_guard(Trace& trace, const Expr& parent, std::size_t position);

}  // namespace icsimp::logic
