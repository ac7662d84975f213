#pragma once

#include "catalog/rule.h"

// A view reads with its owner's rights, and so past the owner's row security. While any table of a rule has row
// security, its view is therefore made to read with the rights of whoever uses it.
namespace icsimp::catalog {

bool has_policies_enabled(Oid relation);
bool runs_as_caller(Oid view);

// Call it whenever the view, its options or the row security of its tables may have changed.
void follow_row_security(Oid view);

}  // namespace icsimp::catalog
