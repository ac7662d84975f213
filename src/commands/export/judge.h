#pragma once

#include "commands/export/exported_rule.h"

namespace icsimp::commands {

// The function that gives a rule's verdict at commit. `tests` set _table, and perhaps _detail, if they find a
// violation. `first` runs before anything reads the logs.
void add_judge(ExportedRule& exported, const std::string& variables, std::string tests, const std::string& first = "");

// The same for a rule about states. Probes find the violations near each logged row, and each of those is compared with
// what the tables would have without the logged changes.
void add_state_judge(ExportedRule& exported);

// SQL for a text such as (id, name)=(1, null).
std::string shown_values(const ExportedRule& exported, const std::vector<std::string>& names,
                         const logic::Exprs& values);

}  // namespace icsimp::commands
