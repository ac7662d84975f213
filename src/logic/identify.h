#pragma once

#include "logic/gaps.h"

namespace icsimp::logic {

// The values that tell one violation from another; docs/semantics.md has the rules.
// Never empty, and every value's type has an ordering. The block's subqueries gain the outputs that these need.
Exprs identify(Block& block, const Measures& measures);

// The other columns of each table whose whole primary key is in GROUP BY.
Exprs determined_columns(const Query& query);

}  // namespace icsimp::logic
