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

// From now on the constraints' modes may differ from those that they were declared with.
void note_set_constraints();

}  // namespace icsimp::enforce
