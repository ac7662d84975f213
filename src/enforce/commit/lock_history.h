#pragma once

#include "pg/guard.h"

// The newest transaction that has held each commit lock, in shared memory. Locks share places by their hashes, which
// can only make a holder seem newer.
namespace icsimp::enforce {

// Both are for a lock that this transaction holds.
uint64 newest_clashing_holder(const LOCKTAG& tag, LOCKMODE mode);
void note_holder(const LOCKTAG& tag, LOCKMODE mode);

}  // namespace icsimp::enforce
