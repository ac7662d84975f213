#include "server/table_locks.h"

#include "pg/settings.h"
#include "pg/subtransaction.h"

extern "C" {
#include <storage/proc.h>
}

namespace icsimp::server {
namespace {

// Two sessions that both do this could give way to each other for ever.
constexpr int max_polite_attempts = 10;

template <typename Tables>
void lock_all(const Tables& tables, LOCKMODE mode) {
  for (const Oid table : tables) pg::call(LockRelationOid, table, mode);
}

}  // namespace

void lock_out_writers(const Rule& rule) { lock_all(rule.members, ShareRowExclusiveLock); }

// A writer's test reads the other tables, so writers are drained first. A reader that then turns writer would
// deadlock with us, so we give way before the deadlock detector has to choose a victim.
void lock_out_everyone(const std::set<Oid>& tables) {
  const int patience = std::max(1, DeadlockTimeout / (2 * static_cast<int>(tables.size()) + 1));
  const std::string timeout = std::to_string(patience);
  for (int attempt = 0; attempt < max_polite_attempts && (LockTimeout == 0 || attempt * patience < LockTimeout);
       ++attempt) {
    bool has_drained = false;
    const auto error = pg::in_subtransaction(pg::Outcome::keep, [&] {
      lock_all(tables, ShareRowExclusiveLock);
      has_drained = true;
      pg::with_settings({{"lock_timeout", timeout.c_str()}}, [&] { lock_all(tables, AccessExclusiveLock); });
    });
    if (!error) return;
    if (!has_drained || error->data->sqlerrcode != ERRCODE_LOCK_NOT_AVAILABLE) throw pg::Error(*error);
  }
  lock_all(tables, ShareRowExclusiveLock);
  lock_all(tables, AccessExclusiveLock);
}

}  // namespace icsimp::server
