#pragma once

#include <optional>

#include "repair/deletion/conflicts.h"

// Deletions that need no solver.
namespace icsimp::repair {

// The fewest, if the component is a single agreement, a single conflict or a simple limit.
std::optional<Rows> closed_form(const Conflicts& component);

// Enough, and usually few. Empty if it runs into a row that must stay.
std::optional<Rows> greedy_deletions(Conflicts component, std::size_t rows, Effort& effort);

}  // namespace icsimp::repair
