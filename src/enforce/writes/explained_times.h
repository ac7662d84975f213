#pragma once

#include "enforce/monitor/usage.h"

namespace icsimp::enforce {

// Has EXPLAIN ANALYZE list the time that each constraint has taken since `before`, as it does a trigger's.
// The statement must have written its last row.
void show_times_since(const UsageByView& before, EState* statement);

}  // namespace icsimp::enforce
