#pragma once

#include "logic/ir/query.h"

// No index can hold the day of a time, since that depends on the time zone, and none finds the values in a range.
// Bounds on the column itself let a B-tree serve.
//
//   at::date = $1    =>    at::date = $1 AND at >= $1 - 1 AND at <= $1 + 2
namespace icsimp::logic {

Query with_periods_bounded(Query focused);

}  // namespace icsimp::logic
