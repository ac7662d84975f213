#pragma once

#include "repair/update/cells.h"

namespace icsimp::repair {

// A row of a group in which the value must not fall as the position rises. Both are ranks.
struct Ranked {
  RowId row;
  std::int64_t position;
  std::int64_t value;
  std::string text;
};

// Corrects a row that is out of order only where its neighbours leave one value possible. The group is sorted by
// position and then by value.
Corrections correct_order(const std::vector<Ranked>& group, const std::string& column, const std::string& ordered_by);

}  // namespace icsimp::repair
