#pragma once

#include "commands/repair/proposals.h"

namespace icsimp::commands {

// One statement that applies all the proposals, or none if a row has changed since.
std::string script_for(Survey& survey, const std::vector<RowProposal>& proposals);

}  // namespace icsimp::commands
