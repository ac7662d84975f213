#pragma once

#include "logic/shapes/rows.h"

// Recognises a join whose rows are violations unless other rows are there, as an order needs its customer.
namespace icsimp::logic {

struct SupportShape {
  Block rows;
  std::vector<Block> supports;  // each from a NOT EXISTS; there may be none
};
std::optional<SupportShape> support_of(const Query& join);

// What would be a violation if the marked rows were gone: the ids of its rows, and what functions in FROM add to them.
// Each comes once with NULL after that, and once with the ids of each of its supports.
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
