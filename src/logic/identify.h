#pragma once

#include "logic/gaps.h"

namespace icsimp::logic {

// The values that tell one violation from another; docs/semantics.md has the rules.
// Never empty, and every value's type has an ordering. The block's subqueries gain the outputs that these need.
Exprs identify(Block& block, const Measures& measures);

}  // namespace icsimp::logic
