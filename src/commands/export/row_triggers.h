#pragma once

#include "commands/export/exported_rule.h"

namespace icsimp::commands {

// The deferred triggers of one table. Where a transaction has changed one row and no violation is near it, they are
// done with one statement. Any other row is logged for the judge.
void add_row_triggers(ExportedRule& exported, const ChangeLog& log);

}  // namespace icsimp::commands
