#pragma once

#include "context/authors.h"

namespace icsimp::context {

// The role that a function may run as, where the runner calls it. InvalidOid if there is none.
//
//   its owner has the runner's rights, or is invited   the runner
//   a lesser role has put it on a table                that role, as under ANALYZE
//   only its own name can have led to it               its owner if that is a lesser role, else the runner
//
// What is left may be an overload or an operator that somebody has put on the search path.
Oid role_for(Oid function, const Authors& authors);

// Whether that is the runner, under any search path.
bool is_always_trusted(Oid function, const Authors& authors);

// The same as role_for, but it fails if there is none.
Oid require_role_for(Oid function, const Authors& authors);

}  // namespace icsimp::context
