#pragma once

#include "repair/deletion/fewest.h"
#include "repair/ranks.h"

namespace icsimp::repair {

// The fewest deletions that leave every group of each order sorted. `solve` gets some of their conflicts, and adds
// those of all other rules. It is asked again with more, until its answer leaves none.
std::optional<Deletions> fewest_in_order(const std::vector<std::vector<RankedGroup>>& orders, Effort& effort,
                                         const std::function<std::optional<Deletions>(const Conflicts&)>& solve);

}  // namespace icsimp::repair
