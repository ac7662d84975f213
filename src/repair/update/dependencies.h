#pragma once

#include <functional>

#include "repair/update/votes.h"

namespace icsimp::repair {

// Corrections to one table that weigh all its dependencies together. Rows are numbered by their place in `cells`.
// `read_sources` gives the table's other columns that have few values. It is called only if many rows disagree.
Corrections correct_dependencies(const Cells& cells, const std::vector<Dependency>& dependencies,
                                 const std::function<Cells()>& read_sources, Effort& effort);

}  // namespace icsimp::repair
