#pragma once

#include "commands/survey/reading.h"

// Counts the violations of rules, and the rows that take part in them. The caller must be able to read them.
namespace icsimp::commands {

// The rows of the rule's view.
int64 count_violations(const catalog::Rule& rule);

// These count each row once, however many of the rules read it.
int64 count_involved_rows(const Rules& rules);
int64 count_all_rows(const Rules& rules);

// Gives `action` the relation, the content and the number of violations of each involved row, worst first.
void for_each_offender(const Rules& rules, const std::function<void(enforce::Row)>& action,
                       std::optional<int> most = std::nullopt);

}  // namespace icsimp::commands
