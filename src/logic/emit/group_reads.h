#pragma once

#include "logic/ir/query.h"

// Finds where a probe reads all rows that share a key.
//
//   SELECT FROM e WHERE e.k = $1 GROUP BY e.k HAVING sum(e.v) < 0    =>    e by k
namespace icsimp::logic {

struct GroupRead {
  Source table;
  Exprs key;  // columns; none for the whole table
};

// With `is_screened`, comparisons of rows, least and greatest values and distinct counts are taken to stop at an edge.
std::vector<GroupRead> group_reads_of(const Query& focused, bool is_screened);

}  // namespace icsimp::logic
