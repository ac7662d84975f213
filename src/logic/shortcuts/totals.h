#pragma once

#include "logic/ir/denial.h"

// Puts the totals of a group, as parameters, in the place of its rows.
//
//   FROM e WHERE e.k = $1 GROUP BY e.k HAVING sum(e.v) < 0     =>    WHERE rows > 0 AND total < 0
//   (SELECT sum(e.v) FROM e WHERE e.k = $1 AND e.id <= $2)     =>    total, less the rows with e.id > $2
//   sum(e.v) OVER (ORDER BY e.id), for the rows from $2 on     =>    the same over only those, plus what they leave of
//   total
namespace icsimp::logic {

// Empty if it reads no such group. Adds to `summaries` those that it needs and does not find there.
std::optional<TotalsScreen> screen_by_totals(const Query& probe, std::size_t parameters,
                                             std::vector<Summary>& summaries);

}  // namespace icsimp::logic
