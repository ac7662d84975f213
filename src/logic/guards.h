#pragma once

#include "logic/trace.h"

// CASE, AND and OR let a rule guard an expression that fails on some rows, such as a cast. A test that takes such an
// expression out of its place must take the guard along.
namespace icsimp::logic {

// What holds whenever the argument at `position` of a CASE, AND or OR is evaluated.
Expr guard_of(const Expr& parent, std::size_t position);

// For a trace out of an argument that has this guard.
void add_guard(Trace& trace, const Expr& guard);

// Whether a trace has anything for a guard to protect.
bool needs_guard(const Trace& trace);

}  // namespace icsimp::logic
