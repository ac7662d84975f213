#pragma once

#include "logic/ir/query.h"

// Spells a query out as a union of joins, so that each of its rows stands for one choice of stored rows. How many rows
// there are may change, but not whether there is one.
//
//   FROM t WHERE EXISTS (SELECT FROM u ...) OR t.a <> t.b    =>    FROM t, u WHERE ...,    FROM t WHERE t.a <> t.b
namespace icsimp::logic {

// It also turns LEFT JOIN ... IS NULL into NOT EXISTS, and moves HAVING to the enclosing WHERE. It keeps the outputs.
std::vector<Query> as_joins(const Query& query);

// Whether the outputs of a join hold or imply the primary key of each of its tables.
bool has_distinct_rows(const Query& join);

// What keeps a block from being a join of tables under plain conditions, such as "NOT EXISTS". Empty if nothing does.
std::string obstacle_in(const Block& block);

}  // namespace icsimp::logic
