#pragma once

#include "repair/deletion/conflicts.h"

// Makes conflicts smaller without changing which sets of deletions are minimal.
namespace icsimp::repair {

// Deletes the rows that have to go, given those that are `deleted` already, and leaves only what still asks for a
// choice.
void settle_forced(Conflicts& all, RowSet& deleted, Effort& effort);

// Leaves out what no needed deletion can disturb, and merges agreements over the same rows.
void drop_needless(Conflicts& all, std::size_t rows, Effort& effort);

}  // namespace icsimp::repair
