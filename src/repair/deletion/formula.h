#pragma once

#include <chrono>

#include "repair/deletion/conflicts.h"
#include "repair/deletion/solver.h"

namespace icsimp::repair {

// Conflicts as clauses. Its models are the sets of rows that may stay.
class Formula {
 public:
  // The conflicts must outlive it.
  Formula(const Conflicts& all, std::size_t rows, const SolverMaker& make_solver, Effort& effort);

  // Rows that are in the same classes of the same agreements, and in nothing else, stay or go together.
  [[nodiscard]] Literal stays(RowId row) const { return stays_[row]; }
  // True exactly if the agreement has a row of another class that stays.
  Literal has_rival(std::size_t agreement, std::size_t own_class);

  Literal new_variable() { return ++variables_; }
  void add(const Literals& clause);
  // Defined both ways.
  Literal all_of(const Literals& parts);
  // The literal at i is true if more than i of the inputs are. There are at most `size`.
  Literals counter_of(std::span<const Literal> inputs, std::size_t size);

  // Empty once the time is up.
  std::optional<bool> solve(const Literals& assumptions);
  // After a "yes".
  [[nodiscard]] Rows deleted_rows();
  // After a "no".
  [[nodiscard]] bool is_to_blame(Literal assumption) { return solver_->is_to_blame(assumption); }

 private:
  void number_rows(std::size_t rows);
  Literal all_stay(const Rows& rows);
  void add_agreement(const Agreement& agreement);
  void add_limit(const Limit& limit);
  bool refute_excess();
  Literals clause_against(const Limit& limit, const RowSet& deleted);

  const Conflicts& all_;
  Effort& effort_;
  std::unique_ptr<Solver> solver_;
  std::chrono::steady_clock::time_point start_ = std::chrono::steady_clock::now();
  Literal variables_ = 0;
  Literals stays_;
  std::vector<Literals> has_class_;  // by agreement: for each class, and then for any
  std::vector<const Limit*> unencoded_;
};

// Past this many clauses, a counter is not worth building.
inline constexpr std::size_t max_counter_cost = 2000000;

}  // namespace icsimp::repair
