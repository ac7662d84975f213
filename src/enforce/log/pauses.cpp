#include "enforce/log/pauses.h"

extern "C" {
#include <access/xlog.h>
#include <storage/lock.h>
#include <utils/wait_event.h>
}

namespace icsimp::enforce {

// It polls, because a transaction that has committed can take no lock.
void wait_for_release() {
  constexpr long poll_microseconds = 500;
  LOCKTAG tag;
  SET_LOCKTAG_ADVISORY(tag, MyDatabaseId, 0, MyProcPid, 1);
  pg::call([&] {
    while (!RecoveryInProgress()) {
      int holders = 0;
      pfree(GetLockConflicts(&tag, ShareLock, &holders));
      if (holders == 0) break;
      CHECK_FOR_INTERRUPTS();
      pgstat_report_wait_start(WAIT_EVENT_PG_SLEEP);
      pg_usleep(poll_microseconds);
    }
    pgstat_report_wait_end();
  });
}

}  // namespace icsimp::enforce
