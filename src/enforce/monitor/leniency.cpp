#include "enforce/monitor/leniency.h"

#include "enforce/monitor/warnings.h"

extern "C" {
#include <storage/proc.h>
}

namespace icsimp::enforce {

bool try_leniently(Oid view, const std::function<void()>& step, pg::Outcome outcome) {
  struct Impatience {
    int usual = std::exchange(LockTimeout, 1);
    ~Impatience() { LockTimeout = usual; }
  };
  const std::optional<pg::Error> error = pg::in_subtransaction(outcome, [&] {
    const Impatience impatience;
    step();
    // The time for a lock may have run out just as it was granted.
    pg::check_for_interrupts();
  });
  if (!error) return true;
  const bool is_busy = error->data->sqlerrcode == ERRCODE_LOCK_NOT_AVAILABLE;
  warn_of_giving_up(view, is_busy ? "another transaction has locked one of its tables" : error->what());
  pg::call(FreeErrorData, error->data);
  return false;
}

}  // namespace icsimp::enforce
