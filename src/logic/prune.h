#pragma once

#include "logic/query.h"

namespace icsimp::logic {

// Drops the outputs of subqueries that nothing reads.
Query prune(Query query);

// Drops from the query of an EXISTS all that cannot decide whether it has a row.
Query strip_for_exists(Query query);

}  // namespace icsimp::logic
