#pragma once

#include "logic/query.h"

namespace icsimp::logic {

// Pushes NOT inwards and turns IN, ANY and ALL into EXISTS and NOT EXISTS, keeping SQL's NULL rules.
// Their comparisons become conditions of the subquery, where a test can follow them and an index can serve them.
Query expand_quantifiers(Query query);

}  // namespace icsimp::logic
