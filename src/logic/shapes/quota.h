#pragma once

#include "logic/shapes/rows.h"

// Recognises a comparison of one count or sum with a bound, whether it is written with GROUP BY, a subquery or a
// window.
namespace icsimp::logic {

struct QuotaShape {
  // For each group: its guards, whose loss ends its violation; its units, as a list of `ids=weight`; the bound; and the
  // one row that a LEFT JOIN pads, if there is one.
  Query groups;
  Relation violated_if = Relation::greater;  // the total stands so to the bound
  bool is_null_when_empty = false;           // as a sum is
  bool goes_with_its_rows = false;           // a group with no rows is not there at all
  bool is_padded = false;
  bool only_falls = false;  // so no deletion makes it violate the bound

  Expr is_violated;
  Block members;
  std::string alias;  // of the source that has the totals
};
std::optional<QuotaShape> quota_of(const Query& join);

// The groups that violate it, or that might once marked rows are gone.
Query groups_at_stake(const QuotaShape& shape, const Marks& marks);

}  // namespace icsimp::logic
