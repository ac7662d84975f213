#pragma once

#include "commands/survey/survey.h"
#include "repair/update/cells.h"

namespace icsimp::commands {

// Those of the corrections that the rules and the server's own constraints would accept as one change, together with
// the deletions.
repair::Corrections acceptable_part_of(Survey& survey, repair::Corrections corrections,
                                       const repair::Rows& deleted = {});

}  // namespace icsimp::commands
