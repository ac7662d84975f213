#pragma once

#include <optional>

#include "logic/ir/query.h"

namespace icsimp::logic {

// For each row of `cases`, one text that lists the table rows behind it, as `oid(block,item)` separated by spaces.
// These are the rows of its FROM clause. For a group they are all its rows; for DISTINCT, a set operation or a
// recursion, the rows that it starts from.
Query participants_of(Query cases);

// The same as a last output. Where that lists none for a recursion, it lists the rows that this has reached.
Query with_participants(Query cases);

// The same where `cases` join a grouped subquery, so that a group's rows are not listed again for each of its cases.
// Both queries have the outputs `_number`, of a group, and `_rows`.
struct GroupedParticipants {
  Query groups;
  Query cases;  // reads the groups by the name `_groups`, and lists only its other rows
};
std::optional<GroupedParticipants> grouped_participants_of(Query cases);

}  // namespace icsimp::logic
