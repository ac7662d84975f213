#pragma once

#include "commands/export/exported_rule.h"
#include "commands/export/runtime.h"

// On Citus, triggers fire on the shards. Each tenant's changes are judged on their own, by queries that name it.
namespace icsimp::commands {

// Its texts take the fields `tables` (rows of a table and its distribution column), `first_table` and `tenant_type`.
const Platform& citus();

// Refuses what no shard can check, if it could add a violation: TRUNCATE, and any write to a reference table.
void add_refusals(ExportedRule& exported, const ChangeLog& log);

}  // namespace icsimp::commands
