#pragma once

#include "repair/effort.h"

// Groups in which a value must not fall as a position rises. The pairs that break this can be far too many to list.
namespace icsimp::repair {

struct Ranked {
  RowId row;
  std::int64_t position;  // both are ranks
  std::int64_t value;
};
using RankedGroup = std::vector<Ranked>;  // by position, and then by value

// The places of the most rows that are in order among themselves.
std::vector<std::size_t> longest_run(const RankedGroup& group);

// Those that are out of order with any other.
Rows disordered_rows(const RankedGroup& group);

struct Outlier {
  RowId row;
  Rows opponents;
};
// The rows outside a longest run, each with the `most` nearest in the run that it is out of order with.
std::vector<Outlier> outliers_of(const RankedGroup& group, std::size_t most);

}  // namespace icsimp::repair
