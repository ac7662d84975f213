#pragma once

#include "repair/ranks.h"
#include "repair/update/cells.h"

namespace icsimp::repair {

// Corrects a row that is out of order where its neighbours share their value with other rows, as in a tariff. Where
// each row has a value of its own, nothing tells the right one. `texts` has the value of each row.
Corrections correct_order(const RankedGroup& group, const std::vector<std::string>& texts, const std::string& column,
                          const std::string& ordered_by);

}  // namespace icsimp::repair
