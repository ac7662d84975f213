#pragma once

#include "commands/export/exported_rule.h"

// A denial's commit locks, as rows of a table: one for each hash of its key.
namespace icsimp::commands {

// The id of the row that a pattern's changed row must update. Null if it needs none.
logic::Expr turn_of(const ExportedRule& exported, std::size_t denial, std::size_t pattern);
// What a pattern asks of the changed row alone, as far as that cannot raise an error.
logic::Exprs safe_guards_of(const logic::UpdatePattern& pattern);

// The statements that take the turns of all logged rows, through the variable _turns.
std::string take_logged_turns(const ExportedRule& exported);
// An array of all the rule's ids.
std::string all_turns(const ExportedRule& exported);

}  // namespace icsimp::commands
