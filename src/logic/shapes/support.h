#pragma once

#include "logic/shapes/rows.h"

// Recognises a join whose rows are violations unless other rows are there, as an order needs its customer.
namespace icsimp::logic {

struct SupportShape {
  Block rows;
  std::vector<Block> supports;  // each from a NOT EXISTS; there may be none
};
std::optional<SupportShape> support_of(const Query& join);

// The ids of the rows that would be a violation if the marked rows were gone, and then a list of the rows that support
// them.
Query supported_rows(const SupportShape& shape, const Marks& marks);

// A column that must equal one of a set of keys, within a context that the other equalities give.
struct ReferenceShape {
  StoredCell cell;
  TablePtr target;
  Query broken;  // id, context and value
  Query keys;    // context and value
};
std::vector<ReferenceShape> references_in(const SupportShape& shape);

}  // namespace icsimp::logic
