#pragma once

#include "pg/guard.h"

namespace icsimp::enforce {

void before_copy(const CopyStmt* statement);
// For a COPY FREEZE that has stored its first rows by the time this library is loaded.
void catch_up_with_freeze(Relation table);

// Also when no trigger will fire for it.
void before_truncating(Oid table);

}  // namespace icsimp::enforce
