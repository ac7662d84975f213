#pragma once

#include "commands/repair/writable.h"
#include "logic/shapes/mismatch.h"
#include "repair/update/cells.h"

// The corrections that the data suggests for one rule's violations, by the shape of the rule.
namespace icsimp::commands {

struct Evidence {
  Survey& survey;
  Writable& writable;
  const catalog::Rule& rule;

  [[nodiscard]] repair::Corrections for_order(const logic::OrderShape& shape) const;
  [[nodiscard]] repair::Corrections for_reference(const logic::ReferenceShape& shape) const;
  [[nodiscard]] repair::Corrections for_copy(const logic::MismatchShape& shape) const;
};

}  // namespace icsimp::commands
