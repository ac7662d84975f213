#pragma once

#include "enforce/tracker.h"

// This transaction's trackers, and when each gets its verdicts.
namespace icsimp::enforce {

void watch_transactions();

// Null when the relation is no constraint. The tracker lasts until the transaction ends.
Tracker* tracker_of(Oid view);
// Null unless this transaction has used the constraint.
Tracker* existing_tracker_of(Oid view);

bool has_pending_work();
// Judges all pending work that is not deferred.
void judge_due_work();

bool is_deferred(const server::Rule& rule);
// After SET CONSTRAINTS, or when a constraint gets a new trigger for it to act on.
void forget_modes();

}  // namespace icsimp::enforce
