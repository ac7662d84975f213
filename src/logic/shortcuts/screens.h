#pragma once

#include "logic/ir/query.h"

// Finds queries that an index answers at the edge of a group, and that can show that a probe has no row.
//
//   b.k = $1 AND b.v <> $2               =>    b.k = $1 AND b.v < $2,  and  b.k = $1 AND b.v > $2
//   b.k = $1 AND b.id > $2 AND b.v < $3  =>    b.k = $1 AND b.id > $2;  or  b.k = $1 AND b.v < $3
//   ... k = $1 GROUP BY k HAVING max(v) > 9    =>    the same with no GROUP BY, which the planner answers so
//   ... HAVING count(DISTINCT v) > 1           =>    k = $1 AND v > the least v
namespace icsimp::logic {

// If none of its queries has a row, nor has the probe.
using Screen = std::vector<Query>;

std::vector<Screen> screens_of(const Query& probe);

}  // namespace icsimp::logic
