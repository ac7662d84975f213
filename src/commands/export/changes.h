#pragma once

#include "commands/export/exported_rule.h"

namespace icsimp::commands {

// The triggers and the judge of a rule about changes. A WHEN clause records each change, since only that runs as the
// writer and may still call a function that runs as the owner.
void add_rule_about_changes(ExportedRule& exported);

}  // namespace icsimp::commands
