#pragma once

#include "pg/guard.h"

// Lets a test of icsimp hold a session still at a point of the commit protocol, while other sessions go on.
namespace icsimp::enforce {

enum PausePoint : int {
  never,
  tables_locked,  // before the commit locks
  locked,         // with the commit locks, before the tests
  snapshot_taken,
  validated,  // before the totals are stored
  stored,     // before the commit
  visible,    // committed, but the invalidations are not sent and the locks not released
};

inline int pause_point = never;  // icsimp.pause_at

// Waits while another session holds the advisory lock whose number is this session's process id. That session must
// be inside a transaction.
void wait_for_release();

inline void pause_at(PausePoint point) {
  if (pause_point == point) wait_for_release();
}

}  // namespace icsimp::enforce
