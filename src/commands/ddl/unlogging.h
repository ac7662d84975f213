#pragma once

#include "commands/ddl/running.h"

namespace icsimp::commands {

// After DDL: refuses SET LOGGED, SET UNLOGGED or a new child if a crash could now add a violation where it could not
// before.
void keep_crash_safety(const RunningDdl& ddl);

}  // namespace icsimp::commands
