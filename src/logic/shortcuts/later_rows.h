#pragma once

#include "logic/ir/denial.h"

// A changed row affects a running total only from its own place on.
//
//   sum(v) OVER (PARTITION BY k ORDER BY id)    =>    for the rows with NOT id < row.id
namespace icsimp::logic {

void keep_to_later_rows(Denial& denial);

// What a query's windows are first sorted by, if they are all running totals in that ascending order. Else null.
Expr running_order_of(const Query& query);

}  // namespace icsimp::logic
