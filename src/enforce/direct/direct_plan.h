#pragma once

#include "pg/guard.h"

namespace icsimp::enforce {

// Whether DirectProbe can run a plan: nested loops over index scans, perhaps under count(*) of one group.
bool is_direct_plan(const PlannedStmt* plan);

}  // namespace icsimp::enforce
