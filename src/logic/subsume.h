#pragma once

#include <vector>

#include "logic/query.h"

namespace icsimp::logic {

// Whether `general` has a row whenever `specific` has one. May miss that it does.
bool subsumes(const Block& general, const Block& specific);

// Marks the blocks that another one, itself unmarked, subsumes.
std::vector<bool> find_subsumed(const std::vector<Block>& blocks);

}  // namespace icsimp::logic
