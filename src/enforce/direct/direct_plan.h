#pragma once

#include "pg/guard.h"

namespace icsimp::enforce {

// Whether DirectProbe can run a plan: nested loops over index scans, perhaps under count(*) of one group.
// It lists the nodes that DirectProbe treats just as the executor does, and refuses all others.
bool is_direct_plan(const PlannedStmt* plan);

}  // namespace icsimp::enforce
