#pragma once

#include <optional>
#include <string_view>

#include "repair/deletion/conflicts.h"

namespace icsimp::repair {

// A decimal number, in units of 10^-12. Empty if it is finer than that, vast, or no number.
std::optional<Amount> parse_amount(std::string_view text);

// Where one group's total may stand.
struct Quota {
  Limit group;  // without its `most`
  Amount bound;
  bool may_be_below;
  bool may_be_equal;
  bool may_be_above;
  bool tolerates_present_total;  // so it only must not get worse
};

std::vector<Limit> limits_for(Quota quota);

}  // namespace icsimp::repair
