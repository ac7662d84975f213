#pragma once

#include "commands/survey/survey.h"
#include "repair/update/cells.h"

namespace icsimp::commands {

// What the data suggests for the chosen rules, as far as it can be applied as one change. Sorted by row.
repair::Corrections propose_corrections(Survey& survey, double min_confidence = 0);

}  // namespace icsimp::commands
