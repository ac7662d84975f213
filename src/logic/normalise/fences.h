#pragma once

#include "logic/ir/query.h"

// The server plans an EXISTS that it cannot make a join twice, to choose between a lookup and a hash table. Nested,
// that doubles the work at each level. OFFSET 0 leaves it only the lookup, so the levels past the fifth are printed
// with one.
//
//   a OR EXISTS (... b OR EXISTS (...))    =>    a OR EXISTS (... b OR EXISTS (... OFFSET 0))
namespace icsimp::logic {

Query fence_deep_subqueries(Query query);

}  // namespace icsimp::logic
