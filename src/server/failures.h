#pragma once

#include "pg/guard.h"

namespace icsimp::server {

// Whether a scalar expression without subqueries raises an error on some values. Overflow does not count, as no rule
// guards against it. A needless true only makes a test harder to index.
bool may_fail(Node* expr);

}  // namespace icsimp::server
