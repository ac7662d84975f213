#pragma once

#include <functional>
#include <memory>
#include <optional>
#include <span>

#include "repair/effort.h"

namespace icsimp::repair {

using Literal = int;  // a variable from 1 on, or its negation
using Literals = std::vector<Literal>;

// An incremental SAT solver.
class Solver {
 public:
  Solver() = default;
  Solver(const Solver&) = delete;
  Solver& operator=(const Solver&) = delete;
  virtual ~Solver() = default;

  virtual void add(std::span<const Literal> clause) = 0;
  // Empty if it was stopped. `should_stop` must not throw.
  virtual std::optional<bool> solve(std::span<const Literal> assumptions, const std::function<bool()>& should_stop) = 0;
  virtual bool is_true(Literal literal) = 0;
  // After a "no": whether this assumption had a part in it.
  virtual bool is_to_blame(Literal assumption) = 0;
};

using SolverMaker = std::function<std::unique_ptr<Solver>()>;

}  // namespace icsimp::repair
