#pragma once

#include "repair/deletion/outvoted.h"
#include "repair/deletion/solver.h"

namespace icsimp::repair {

struct Deletions {
  Rows rows;  // sorted
  std::size_t lower_bound = 0;
};

// Empty if no deletions will do, or if none were found in time.
std::optional<Deletions> fewest_deletions(Conflicts all, std::size_t rows, const SolverMaker& make_solver,
                                          Effort& effort);

// Marks the rows as `deleted` that need no search, and splits what is left.
std::vector<Conflicts> open_components(Conflicts all, RowSet& deleted, Optima optima, Effort& effort);

}  // namespace icsimp::repair
