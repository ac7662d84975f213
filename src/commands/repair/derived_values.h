#pragma once

#include "commands/repair/writable.h"
#include "logic/shapes/mismatch.h"
#include "repair/update/cells.h"

namespace icsimp::commands {

// A column that a rule wants equal to a total, a formula or a constant.
struct DerivedValue {
  const catalog::Rule* rule;
  logic::MismatchShape shape;
};

// Adds their corrections, since one stored value is a smaller change than the rows that it is computed from. Those rows
// may be corrected too, so it goes on in rounds.
void add_derived_values(Survey& survey, const std::vector<DerivedValue>& values, repair::Corrections& corrections);

}  // namespace icsimp::commands
