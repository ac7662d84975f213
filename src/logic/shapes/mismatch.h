#pragma once

#include "logic/shapes/rows.h"

// Recognises a column that a rule wants equal to something: to a total, a formula, a constant or another row's column.
namespace icsimp::logic {

struct MismatchShape {
  StoredCell cell;
  std::optional<StoredCell> other;  // if that is what it is compared with
  Expr wanted;
  Query mismatches;  // the cell's id and value, and the other's id and value
  Query matches;     // the two ids, for the rows that would be violations if they were not equal
};

std::vector<MismatchShape> mismatches_in(const Query& join);

}  // namespace icsimp::logic
