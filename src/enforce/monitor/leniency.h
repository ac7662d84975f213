#pragma once

#include "pg/subtransaction.h"

namespace icsimp::enforce {

// For a rule that only warns: runs `step` so that it neither fails the write nor waits for a lock. By default it leaves
// no lock behind either. Returns false, with a warning, if it had to be given up. Only a cancel gets through.
bool try_leniently(Oid view, const std::function<void()>& step, pg::Outcome outcome = pg::Outcome::undo);

}  // namespace icsimp::enforce
