#pragma once

#include <functional>
#include <optional>

#include "logic/query.h"

namespace icsimp::logic {

// Says whether a condition made only of constants is true. Empty when it cannot tell.
using Oracle = std::function<std::optional<bool>(const Expr&)>;

// Drops the conditions that are always true. Returns false if the block contradicts itself.
bool simplify_conditions(Block& block, const Oracle& oracle);

}  // namespace icsimp::logic
