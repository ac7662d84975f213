#pragma once

#include "pg/guard.h"

// The server keeps no list of running statements, but each has a memory context that starts with its executor state.
namespace icsimp::enforce {

bool writes(const PlannedStmt* statement);

// INSERT, UPDATE, DELETE, MERGE, COPY FROM and TRUNCATE. A SQL function that failed may have left one behind.
std::vector<EState*> running_writes();

// The statement that is calling a trigger, or null.
EState* statement_of_trigger();

}  // namespace icsimp::enforce
