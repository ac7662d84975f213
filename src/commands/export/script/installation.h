#pragma once

#include "catalog/rule.h"
#include "commands/export/script/text.h"

namespace icsimp::commands {

// The body of the script's DO. It refuses a database in which another role could turn the export to its own ends, and
// then runs the PL/pgSQL `block` as the owner of the tables, which are given as rows of VALUES.
std::string installation(const std::map<std::string, catalog::Rule>& rules, const std::string& schema,
                         const std::string& tables, const std::string& block, bool is_distributed);

}  // namespace icsimp::commands
