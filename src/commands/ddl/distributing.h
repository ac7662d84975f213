#pragma once

#include "pg/guard.h"

// Keeps Citus from distributing a table that has a constraint.
namespace icsimp::commands {

// Citus refuses a table with triggers by itself, but its hint is to drop them. This comes first if the library is
// loaded.
void refuse_distributing_call(const PlannedStmt* statement);
// Where Citus has been told to copy triggers to the shards.
void refuse_trigger_on_shard(const CreateTrigStmt* statement);

}  // namespace icsimp::commands
