#include "pg/advisory_lock.h"

#include "pg/locks.h"
#include "pg/subtransaction.h"

extern "C" {
#include <storage/proc.h>
#include <utils/resowner.h>
#include <utils/wait_event.h>
}

namespace icsimp::pg {
namespace {

// Advisory locks from SQL have 1 or 2 in the last field of their tag.
constexpr std::uint16_t first_kind = 0x1C00;

// Sets a variable of the server for a scope.
template <typename Value>
class Override {
 public:
  Override(Value& variable, Value value) : variable_(variable), usual_(std::exchange(variable, value)) {}
  ~Override() { variable_ = usual_; }
  Override(const Override&) = delete;
  Override& operator=(const Override&) = delete;

 private:
  Value& variable_;
  Value usual_;
};

}  // namespace

AdvisoryLock::AdvisoryLock(Oid view, std::uint16_t kind, uint32 key, LOCKMODE mode) : mode_(mode) {
  SET_LOCKTAG_ADVISORY(tag_, MyDatabaseId, view, key, first_kind + kind);
}

// Only its owner can release a lock, and one that was waited for passes to the transaction, not to the portal.
bool AdvisoryLock::try_acquire() const {
  const Override owner(CurrentResourceOwner, CurTransactionResourceOwner);
  return call(LockAcquire, &tag_, mode_, false, true) != LOCKACQUIRE_NOT_AVAIL;
}

void AdvisoryLock::release() const {
  const Override owner(CurrentResourceOwner, CurTransactionResourceOwner);
  call(LockRelease, &tag_, mode_, false);
}

std::optional<Error> AdvisoryLock::wait(int milliseconds) const {
  std::optional<Error> error = in_subtransaction(Outcome::keep, [&] {
    const Override timeout(LockTimeout, milliseconds);
    call(LockAcquire, &tag_, mode_, false, false);
    // The time may have run out just as the lock was granted.
    check_for_interrupts();
  });
  const int code = error ? error->data->sqlerrcode : 0;
  if (error && code != ERRCODE_LOCK_NOT_AVAILABLE && code != ERRCODE_T_R_DEADLOCK_DETECTED) throw Error(*error);
  return error;
}

bool AdvisoryLock::acquire_within(int milliseconds) const { return try_acquire() || !wait(milliseconds); }

void AdvisoryLock::acquire() const {
  if (try_acquire()) return;
  int64 left = LockTimeout > 0 ? LockTimeout : PG_INT64_MAX;
  bool was_deadlocked = false;
  for (int64 patience = 2 * int64{DeadlockTimeout};; patience *= 2) {
    patience = std::min({patience, left, int64{INT_MAX}});
    const std::optional<Error> error = wait(static_cast<int>(patience));
    if (!error) return;
    // Each new wait looks for a deadlock again. The one who closed the cycle gets a turn to be its victim.
    const bool is_deadlocked = error->data->sqlerrcode == ERRCODE_T_R_DEADLOCK_DETECTED;
    left -= is_deadlocked ? 0 : patience;
    if (left == 0 || (std::exchange(was_deadlocked, is_deadlocked) && is_deadlocked)) throw Error(*error);
    if (!has_holder_in_foreign_wait()) continue;
    throw UserError(
        sqlstate::serialization_failure,
        "could not commit, because a transaction that may clash with this one is waiting for another server",
        "Try again. One transaction cannot write to a constraint's tables both directly and through a "
        "foreign table.");
  }
}

// postgres_fdw, dblink and their kin all report their waits in this class.
bool AdvisoryLock::has_holder_in_foreign_wait() const {
  constexpr uint32 class_bits = 0xFF000000;
  return std::ranges::any_of(holders_in_the_way(tag_, mode_), [](const PGPROC* holder) {
    return (holder->wait_event_info & class_bits) == PG_WAIT_EXTENSION;
  });
}

}  // namespace icsimp::pg
