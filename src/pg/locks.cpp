#include "pg/locks.h"

#include "pg/settings.h"
#include "pg/subtransaction.h"

extern "C" {
#include <storage/proc.h>
#include <storage/procarray.h>
#include <storage/sinvaladt.h>
#include <utils/timeout.h>
#include <utils/timestamp.h>
}

// A process looks for a deadlock once, when it has waited for deadlock_timeout, and is the victim if it finds one. So
// a writer is spared if no cycle exists at that moment, or if this process has found it first.
namespace icsimp::pg {
namespace {

// Among long transactions, giving way could go on for ever.
constexpr int max_hasty_attempts = 10;
constexpr int max_haste_milliseconds = 250;
constexpr int watch_milliseconds = 10;
// New waits may never stop coming.
constexpr int max_timeouts_before_look = 10;

uint64 transaction_number = 1;
TimestampTz newest_wait_seen = 0;
TimestampTz newest_test_seen = 0;
TimestampTz own_wait_seen = 0;
int usual_deadlock_timeout = 0;  // while the server's own look is put off
std::optional<TimeoutId> test_watch;

LOCKTAG tag_of(Oid table) {
  LOCKTAG tag;
  SET_LOCKTAG_RELATION(tag, MyDatabaseId, table);
  return tag;
}

void wait_for(TableLock lock) { call(LockRelationOid, lock.table, lock.mode); }

bool try_lock(TableLock lock) { return call(ConditionalLockRelationOid, lock.table, lock.mode); }

std::span<PGPROC> all_processes() { return {ProcGlobal->allProcs, ProcGlobal->allProcCount}; }

// Zero unless it waits for a lock.
TimestampTz start_of_wait(PGPROC& process) {
  const bool is_waiting = process.waitLock && process.databaseId == MyDatabaseId;
  return is_waiting ? static_cast<TimestampTz>(pg_atomic_read_u64(&process.waitStart)) : 0;
}

// A signal handler. Only a new wait can close a cycle.
void look_for_deadlock_after_new_wait() {
  const TimestampTz seen = newest_wait_seen;
  std::size_t waiters = 0;
  for (PGPROC& process : all_processes()) {
    newest_wait_seen = std::max(newest_wait_seen, start_of_wait(process));
    waiters += start_of_wait(process) != 0 ? 1 : 0;
  }
  if (newest_wait_seen != seen && waiters > 1) CheckDeadLockAlert();
}

void wait_watchfully(TableLock lock) {
  as_first_victim([&] { wait_for(lock); });
}

// Well within the time after which a waiter looks.
int short_while() { return std::clamp(DeadlockTimeout / 4, 1, max_haste_milliseconds); }

void start_ticking(TimeoutId timer, int milliseconds) {
  call(enable_timeout_every, timer, TimestampTzPlusMilliseconds(GetCurrentTimestamp(), milliseconds), milliseconds);
}

bool has_looked(TimestampTz start_of_wait, TimestampTz now, int timeout) {
  return start_of_wait == 0 || now >= TimestampTzPlusMilliseconds(start_of_wait, int64{timeout} + timeout / 2);
}

// A signal handler. A test waits to read a table, in a transaction that has written.
void look_for_deadlock_after_new_test() {
  if (start_of_wait(*MyProc) == 0) return;
  const TimestampTz seen = newest_test_seen;
  // The test of a rule that only warns gives up before then.
  const TimestampTz lasting = TimestampTzPlusMilliseconds(GetCurrentTimestamp(), -short_while());
  for (PGPROC& process : all_processes()) {
    const TimestampTz start = start_of_wait(process);
    if (&process != MyProc && process.waitLockMode == AccessShareLock && TransactionIdIsValid(process.xid) &&
        start < lasting)
      newest_test_seen = std::max(newest_test_seen, start);
  }
  if (newest_test_seen != seen) CheckDeadLockAlert();
}

// A command's locks outlast it. So any later wait of its transaction, as for a row, may be in a cycle with a test.
void watch_for_tests() {
  if (!test_watch) test_watch = call(RegisterTimeout, USER_TIMEOUT, look_for_deadlock_after_new_test);
  if (!get_timeout_active(*test_watch)) start_ticking(*test_watch, short_while());
}

// A signal handler.
void look_for_deadlock_after_others() {
  const TimestampTz own = start_of_wait(*MyProc);
  if (own == 0 || own == own_wait_seen) return;
  const TimestampTz now = GetCurrentTimestamp();
  const auto is_done = [&](PGPROC& process) { return has_looked(start_of_wait(process), now, usual_deadlock_timeout); };
  if (now < TimestampTzPlusMilliseconds(own, int64{usual_deadlock_timeout} * max_timeouts_before_look) &&
      !std::ranges::all_of(all_processes(), is_done))
    return;
  own_wait_seen = own;
  CheckDeadLockAlert();
}

bool is_waiting_or_vacuuming(const PGPROC* process) {
  return process->waitLock || (process->statusFlags & (PROC_IN_VACUUM | PROC_IS_AUTOVACUUM)) != 0;
}

bool is_waiting_for_own_table(const PGPROC* process) {
  const LOCK* wanted = process->waitLock;
  if (!wanted || wanted->tag.locktag_type != LOCKTAG_RELATION) return false;
  const Oid table = wanted->tag.locktag_field2;
  return holds({table, ShareRowExclusiveLock}) || holds({table, ExclusiveLock}) || holds({table, AccessExclusiveLock});
}

// How long this process may queue for a lock before another, which may have waited for some time, looks for a deadlock.
long safe_milliseconds_until(TimestampTz deadline) {
  const TimestampTz now = GetCurrentTimestamp();
  for (PGPROC& process : all_processes()) {
    const TimestampTz start = start_of_wait(process);
    if (!has_looked(start, now, DeadlockTimeout))
      deadline = std::min(deadline, TimestampTzPlusMilliseconds(start, DeadlockTimeout / 2));
  }
  return TimestampDifferenceMilliseconds(now, deadline);
}

// Fails with lock_not_available before anyone looks for a deadlock. `busy` is left at the lock that was wanted last.
void lock_in_haste(const TableLocks& locks, TableLock& busy) {
  int haste = short_while();
  if (LockTimeout > 0) haste = std::min(haste, LockTimeout);
  const TimestampTz deadline = TimestampTzPlusMilliseconds(GetCurrentTimestamp(), haste);
  for (const TableLock lock : locks) {
    while (!try_lock(lock)) {
      busy = lock;
      if (GetCurrentTimestamp() >= deadline ||
          std::ranges::any_of(holders_in_the_way(tag_of(lock.table), lock.mode), is_waiting_for_own_table))
        throw UserError("55P03", "canceling statement due to lock timeout");
      if (const long patience = safe_milliseconds_until(deadline); patience > 0) {
        with_settings({{"lock_timeout", std::to_string(patience).c_str()}}, [&] { wait_for(lock); });
      } else {
        // One that is in no queue is in no cycle.
        pg_usleep(watch_milliseconds * 1000L);
        check_for_interrupts();
      }
    }
  }
}

bool is_lock_timeout_over(TimestampTz start) {
  return LockTimeout > 0 && TimestampDifferenceExceeds(start, GetCurrentTimestamp(), LockTimeout);
}

}  // namespace

bool HeldLocks::are_held() const { return taken_in_ == transaction_number; }

// A rollback to a savepoint would release them.
void HeldLocks::note_taken() { taken_in_ = IsSubTransaction() ? taken_in_ : transaction_number; }

void forget_held_locks() {
  ++transaction_number;
  if (test_watch && get_timeout_active(*test_watch)) disable_timeout(*test_watch, false);
}

bool holds(TableLock lock) {
  const LOCKTAG tag = tag_of(lock.table);
#if PG_VERSION_NUM < 170000
  return LockHeldByMe(&tag, lock.mode);
#else
  return LockHeldByMe(&tag, lock.mode, false);
#endif
}

std::vector<const PGPROC*> holders_in_the_way(const LOCKTAG& tag, LOCKMODE mode) {
  int count = 0;
  const VirtualTransactionId* transactions = call(GetLockConflicts, &tag, mode, &count);
  std::vector<const PGPROC*> holders;
  for (const VirtualTransactionId transaction : std::span(transactions, static_cast<std::size_t>(count))) {
#if PG_VERSION_NUM < 170000
    const PGPROC* process = call(BackendIdGetProc, transaction.backendId);
#else
    const PGPROC* process = call(ProcNumberGetProc, transaction.procNumber);
#endif
    if (process) holders.push_back(process);
  }
  return holders;
}

std::optional<TableLock> try_locks(const TableLocks& locks) {
  const auto busy = std::ranges::find_if_not(locks, try_lock);
  if (busy == locks.end()) return std::nullopt;
  std::for_each(locks.begin(), busy, [](TableLock taken) { call(UnlockRelationOid, taken.table, taken.mode); });
  return *busy;
}

void as_first_victim(const std::function<void()>& action) {
  static const TimeoutId timer = call(RegisterTimeout, USER_TIMEOUT, look_for_deadlock_after_new_wait);
  if (get_timeout_active(timer)) return action();
  struct Stop {
    // The server would log each tick. Only a superuser could switch that off as a setting.
    bool logged = std::exchange(log_lock_waits, false);
    ~Stop() {
      disable_timeout(timer, false);
      log_lock_waits = logged;
    }
  } stop;
  call(enable_timeout_every, timer, TimestampTzPlusMilliseconds(GetCurrentTimestamp(), 1), watch_milliseconds);
  action();
}

void as_last_victim(const std::function<void()>& action) {
  static const TimeoutId timer = call(RegisterTimeout, USER_TIMEOUT, look_for_deadlock_after_others);
  // A transaction that has run a command is no plain writer.
  if (get_timeout_active(timer) || (test_watch && get_timeout_active(*test_watch))) return action();
  start_ticking(timer, short_while());
  usual_deadlock_timeout = std::exchange(DeadlockTimeout, INT_MAX);
  struct Stop {
    ~Stop() {
      disable_timeout(timer, false);
      DeadlockTimeout = usual_deadlock_timeout;
    }
  } stop;
  action();
}

void lock_for_test(Oid relation) {
  const TableLock lock{relation, AccessShareLock};
  if (!try_lock(lock)) as_last_victim([&] { wait_for(lock); });
}

void lock_together(const TableLocks& locks) {
  if (!locks.empty()) watch_for_tests();
  std::optional<TableLock> busy = try_locks(locks);
  if (!busy) return;
  const TimestampTz start = GetCurrentTimestamp();
  for (int attempt = 0;; ++attempt) {
    bool holds_some = false;
    const std::optional<Error> error = in_subtransaction(Outcome::keep, [&] {
      wait_watchfully(*busy);
      holds_some = true;
      if (attempt < max_hasty_attempts) return lock_in_haste(locks, *busy);
      for (const TableLock lock : locks) wait_watchfully(*(busy = lock));
    });
    if (!error) return;
    const int code = error->data->sqlerrcode;
    const bool gave_way = holds_some && (code == ERRCODE_LOCK_NOT_AVAILABLE || code == ERRCODE_T_R_DEADLOCK_DETECTED);
    if (!gave_way || is_lock_timeout_over(start)) throw Error(*error);
  }
}

void try_to_lock_out_writers(Oid table) {
  TableLock lock{table, ShareRowExclusiveLock};
  const TimestampTz start = GetCurrentTimestamp();
  while (!try_lock(lock)) {
    if (std::ranges::any_of(holders_in_the_way(tag_of(table), lock.mode), is_waiting_or_vacuuming)) return;
    // A TRUNCATE that has lowered its lock is about to wait for its turn, and would find this process in a cycle.
    if (!holders_in_the_way(tag_of(table), RowShareLock).empty()) return;
    const std::optional<Error> error = in_subtransaction(Outcome::keep, [&] { lock_in_haste({lock}, lock); });
    if (!error || error->data->sqlerrcode == ERRCODE_T_R_DEADLOCK_DETECTED) return;
    if (is_lock_timeout_over(start) || error->data->sqlerrcode != ERRCODE_LOCK_NOT_AVAILABLE) throw Error(*error);
  }
}

}  // namespace icsimp::pg
