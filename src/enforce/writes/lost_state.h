#pragma once

#include "pg/guard.h"

namespace icsimp::enforce {

void before_copy(const CopyStmt* statement);
// From the row trigger of a COPY that has stored its first rows by the time this library is loaded.
void catch_up_with_copy(Relation table);

// Also when no trigger will fire for it.
void before_truncating(Oid table);

}  // namespace icsimp::enforce
