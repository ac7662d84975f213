#pragma once

#include "pg/guard.h"

namespace icsimp::enforce {

void before_copy(const CopyStmt* statement);
// From the row trigger of a COPY that has stored its first rows by the time this library is loaded.
void catch_up_with_copy(Relation table);

// Also when no trigger will fire for it.
void before_truncating(Oid table);

// The rules about changes, each with a table whose rows it has passed for a TRUNCATE that has not yet removed them.
std::vector<std::pair<Oid, Oid>> judged_before_truncate();
bool awaits_truncate();  // whether there may be any
// Of an aborted subtransaction, or of all with InvalidSubTransactionId.
void forget_truncates(SubTransactionId aborted);

}  // namespace icsimp::enforce
