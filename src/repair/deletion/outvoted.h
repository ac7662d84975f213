#pragma once

#include "repair/deletion/conflicts.h"

// Finds dissenting rows that may be deleted without a search, so that a few errors do not tie a whole table into one
// component. If each of them has rows of its own against it, which conflict with nothing else, then keeping any of them
// costs at least as much as it saves. Graph theory calls this a crown.
namespace icsimp::repair {

enum class Optima { one, all };

// Rows that one smallest set of deletions contains, or that all do.
Rows outvoted_rows(const Conflicts& all, std::size_t rows, Optima optima, Effort& effort);

}  // namespace icsimp::repair
