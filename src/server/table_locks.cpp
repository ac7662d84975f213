#include "server/table_locks.h"

#include "pg/settings.h"
#include "pg/subtransaction.h"

extern "C" {
#include <storage/proc.h>
}

namespace icsimp::server {
namespace {

// Under enough traffic, giving way could go on for ever.
constexpr int max_polite_attempts = 10;

template <typename Tables>
void lock_all(const Tables& tables, LOCKMODE mode) {
  for (const Oid table : tables) pg::call(LockRelationOid, table, mode);
}

// Drains the writers, whose tests read the other tables. Returns a table that still has a reader, if any.
Oid lock_past_writers(const std::set<Oid>& tables) {
  lock_all(tables, ShareRowExclusiveLock);
  const auto busy = std::ranges::find_if(
      tables, [](Oid table) { return !pg::call(ConditionalLockRelationOid, table, AccessExclusiveLock); });
  return busy == tables.end() ? InvalidOid : *busy;
}

// Waits for one table while holding nothing, and gives up on the others before a deadlock would be detected.
void lock_past_readers(Oid busy, const std::set<Oid>& tables) {
  pg::call(LockRelationOid, busy, AccessExclusiveLock);
  const std::string patience = std::to_string(std::max(1, DeadlockTimeout / (4 * static_cast<int>(tables.size()))));
  pg::with_settings({{"lock_timeout", patience.c_str()}}, [&] { lock_all(tables, AccessExclusiveLock); });
}

}  // namespace

void lock_out_writers(const Rule& rule) { lock_all(rule.members, ShareRowExclusiveLock); }

// No one order is free of deadlocks: a writer goes on to read, and a reader may go on to write. So the two ways take
// turns, each letting go of everything when it meets the other kind of transaction.
void lock_out_everyone(const std::set<Oid>& tables) {
  for (int attempt = 0; attempt < max_polite_attempts; ++attempt) {
    Oid busy = InvalidOid;
    std::optional<pg::Error> error = pg::in_subtransaction(pg::Outcome::keep, [&] {
      busy = lock_past_writers(tables);
      if (OidIsValid(busy)) throw UserError(sqlstate::object_in_use, "table has readers");
    });
    if (!error) return;
    if (!OidIsValid(busy)) throw pg::Error(*error);

    error = pg::in_subtransaction(pg::Outcome::keep, [&] { lock_past_readers(busy, tables); });
    if (!error) return;
    if (LockTimeout != 0 || error->data->sqlerrcode != ERRCODE_LOCK_NOT_AVAILABLE) throw pg::Error(*error);
  }
  lock_all(tables, ShareRowExclusiveLock);
  lock_all(tables, AccessExclusiveLock);
}

}  // namespace icsimp::server
