#pragma once

#include "logic/ir/denial.h"

namespace icsimp::logic {

// Gives the patterns their screens by totals, and returns the summaries that those need.
// A probe that can raise an error gets none unless `tolerates_failures`, as its screen might raise one sooner.
std::vector<Summary> summarize(std::vector<Denial>& denials, bool tolerates_failures);

}  // namespace icsimp::logic
