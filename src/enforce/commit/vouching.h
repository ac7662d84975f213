#pragma once

#include "pg/guard.h"

// An unchecked write takes no commit lock, and need not even load this library. So each transaction that is known to
// have made none says so in shared memory, and any other counts as one that may clash.
namespace icsimp::enforce {

// For each write that starts, and each commit.
void note_replication_role();
// Before the commit.
void vouch_for_transaction();
void forget_replication_role();

// Whether all that have committed, from `oldest` on, have vouched for themselves.
bool have_all_vouched(uint64 oldest);

}  // namespace icsimp::enforce
