#pragma once

#include "pg/guard.h"

namespace icsimp::pg {

// A copy, with its tables locked.
Query* query_of_view(Oid view);

// From PostgreSQL 18 on, a grouped query refers to its keys through a range table entry. This gives the query, or a
// shallow copy, in which they stand where they are used.
Query* with_keys_in_place(Query* query);

std::vector<TargetEntry*> visible_targets(const Query* query);

}  // namespace icsimp::pg
