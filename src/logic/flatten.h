#pragma once

#include "logic/query.h"

namespace icsimp::logic {

// Merges the plain subqueries in this query's own FROM clause into it.
void merge_subqueries(Query& query);

// The same at every level.
Query flatten(Query query);

}  // namespace icsimp::logic
