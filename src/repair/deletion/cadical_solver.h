#pragma once

#include <cadical.hpp>

#include "repair/deletion/solver.h"

namespace icsimp::repair {

// Only the solver's own library and the unit tests include this.
class CadicalSolver final : public Solver, CaDiCaL::Terminator {
 public:
  CadicalSolver() {
    solver_.set("quiet", 1);
    solver_.connect_terminator(this);
  }

  void add(std::span<const Literal> clause) override {
    for (const Literal literal : clause) solver_.add(literal);
    solver_.add(0);
  }

  std::optional<bool> solve(std::span<const Literal> assumptions, const std::function<bool()>& should_stop) override {
    constexpr int satisfiable = 10;
    should_stop_ = &should_stop;
    for (const Literal literal : assumptions) solver_.assume(literal);
    const int result = solver_.solve();
    return result == 0 ? std::nullopt : std::optional(result == satisfiable);
  }

  // The sign of its answer for a negative literal differs between versions.
  bool is_true(Literal literal) override {
    return (solver_.val(literal < 0 ? -literal : literal) > 0) == (literal > 0);
  }
  bool is_to_blame(Literal assumption) override { return solver_.failed(assumption); }

 private:
  bool terminate() override { return should_stop_ && (*should_stop_)(); }

  CaDiCaL::Solver solver_;
  const std::function<bool()>* should_stop_ = nullptr;
};

}  // namespace icsimp::repair
