#include "pg/locks.h"

#include "pg/settings.h"
#include "pg/subtransaction.h"

extern "C" {
#include <storage/proc.h>
#include <storage/procarray.h>
#include <storage/sinvaladt.h>
#include <utils/timestamp.h>
}

namespace icsimp::pg {
namespace {

// Under enough traffic, giving way could go on for ever.
constexpr int max_polite_attempts = 10;

uint64 transaction_number = 1;

void wait_for(TableLock lock) { call(LockRelationOid, lock.table, lock.mode); }

bool try_lock(TableLock lock) { return call(ConditionalLockRelationOid, lock.table, lock.mode); }

// Gives up before anyone who waits for us looks for a deadlock. `busy` is left at the lock that was waited for last.
void lock_in_haste(const TableLocks& locks, TableLock& busy) {
  const TimestampTz deadline = TimestampTzPlusMilliseconds(GetCurrentTimestamp(), DeadlockTimeout / 4);
  for (const TableLock lock : locks) {
    if (try_lock(lock)) continue;
    busy = lock;
    long patience = std::max(1L, TimestampDifferenceMilliseconds(GetCurrentTimestamp(), deadline));
    if (LockTimeout > 0) patience = std::min<long>(patience, LockTimeout);
    with_settings({{"lock_timeout", std::to_string(patience).c_str()}}, [&] { wait_for(lock); });
  }
}

LOCKTAG tag_of(Oid table) {
  LOCKTAG tag;
  SET_LOCKTAG_RELATION(tag, MyDatabaseId, table);
  return tag;
}

bool is_waiting_or_vacuuming(const PGPROC* process) {
  return process->waitLock || (process->statusFlags & (PROC_IN_VACUUM | PROC_IS_AUTOVACUUM)) != 0;
}

}  // namespace

bool HeldLocks::are_held() const { return taken_in_ == transaction_number; }

// A rollback to a savepoint would release them.
void HeldLocks::note_taken() { taken_in_ = IsSubTransaction() ? taken_in_ : transaction_number; }

void forget_held_locks() { ++transaction_number; }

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

void lock_together(const TableLocks& locks) {
  std::optional<TableLock> busy = try_locks(locks);
  if (!busy) return;
  for (int attempt = 0; attempt < max_polite_attempts; ++attempt) {
    bool is_in_haste = false;
    const std::optional<Error> error = in_subtransaction(Outcome::keep, [&] {
      wait_for(*busy);
      is_in_haste = true;
      lock_in_haste(locks, *busy);
    });
    if (!error) return;
    if (!is_in_haste || error->data->sqlerrcode != ERRCODE_LOCK_NOT_AVAILABLE) throw Error(*error);
  }
  std::ranges::for_each(locks, wait_for);
}

void try_to_lock_out_writers(Oid table) {
  TableLock lock{table, ShareRowExclusiveLock};
  const TimestampTz start = GetCurrentTimestamp();
  while (!try_lock(lock)) {
    if (std::ranges::any_of(holders_in_the_way(tag_of(table), lock.mode), is_waiting_or_vacuuming)) return;
    const std::optional<Error> error = in_subtransaction(Outcome::keep, [&] { lock_in_haste({lock}, lock); });
    if (!error) return;
    const bool is_late = LockTimeout > 0 && TimestampDifferenceExceeds(start, GetCurrentTimestamp(), LockTimeout);
    if (is_late || error->data->sqlerrcode != ERRCODE_LOCK_NOT_AVAILABLE) throw Error(*error);
  }
}

}  // namespace icsimp::pg
