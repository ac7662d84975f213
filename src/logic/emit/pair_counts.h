#pragma once

#include <optional>
#include <string>

#include "logic/emit/self_join.h"

// SQL that counts the pairs of a self-join by sorting. Each row makes an *entry* for each side whose conditions it
// meets, and windows count the entries of the other side. Those that differ are all of them, less the equal ones.
//
//   a.k = b.k AND a.v <> b.v
//     =>    count(*) FILTER (WHERE second) OVER (PARTITION BY k) - count(*) FILTER (...) OVER (PARTITION BY k, v)
namespace icsimp::logic {

// One bigint: the number of violations.
std::string violation_count_sql(const SelfJoin& join);

// `tableoid, ctid, violations` for each row that is in a violation. One that pairs with itself is in that one once.
std::string violations_by_row_sql(const SelfJoin& join);

// Those two evaluate expressions on other rows than the join would. This query evaluates all that can fail on every
// row, so they stand for the join only if it raises no error. Empty when nothing can fail.
std::optional<std::string> trial_sql(const SelfJoin& join);

}  // namespace icsimp::logic
