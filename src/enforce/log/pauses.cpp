#include "enforce/log/pauses.h"

extern "C" {
#include <storage/lock.h>
#include <utils/wait_event.h>
}

namespace icsimp::enforce {

// It polls, because a transaction that has committed must not wait for a lock.
void wait_for_release() {
  constexpr long poll_microseconds = 500;
  LOCKTAG tag;
  SET_LOCKTAG_ADVISORY(tag, MyDatabaseId, 0, MyProcPid, 1);
  pg::call([&] {
    while (LockAcquire(&tag, ShareLock, true, true) == LOCKACQUIRE_NOT_AVAIL) {
      CHECK_FOR_INTERRUPTS();
      pgstat_report_wait_start(WAIT_EVENT_PG_SLEEP);
      pg_usleep(poll_microseconds);
    }
    pgstat_report_wait_end();
    LockRelease(&tag, ShareLock, true);
  });
}

}  // namespace icsimp::enforce
