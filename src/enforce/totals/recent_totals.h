#pragma once

#include "enforce/totals/totals_table.h"

// The stored totals of the groups that this backend has checked last. Shared memory counts the commits that change each
// group, so it knows when they are still true.
namespace icsimp::enforce {

// Both are for a snapshot that was the latest a moment ago, and leave this transaction's pending changes out.
void remember_totals(Oid view, Stamp stamp, const GroupKey& key, const Tally& stored, Snapshot snapshot);
std::optional<Tally> recall_totals(Oid view, Stamp stamp, const GroupKey& key);

// For each change that is stored, before its transaction commits.
void announce_change(Oid view, const GroupKey& key, const Tally& change);
void settle_announced_changes(bool have_committed);

}  // namespace icsimp::enforce
