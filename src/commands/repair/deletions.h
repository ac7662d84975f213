#pragma once

#include "commands/survey/survey.h"
#include "repair/deletion/fewest.h"

namespace icsimp::commands {

struct DeletionPlan : repair::Deletions {
  // For each row: why it goes.
  std::vector<std::string> reasons{};
};

// Rows whose deletion leaves the chosen rules no violation, and gives the others no new one.
DeletionPlan plan_deletions(Survey& survey);

}  // namespace icsimp::commands
