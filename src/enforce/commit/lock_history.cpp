#include "enforce/commit/lock_history.h"

#include "pg/shared_memory.h"
#include "pg/transaction_ids.h"

extern "C" {
#include <common/hashfn.h>
}

namespace icsimp::enforce {
namespace {

using History = std::array<pg_atomic_uint64, 2048>;

// A prepared transaction keeps its locks through a restart.
void assume_all_were_held(void* block) {
  const uint64 newest = pg::newest_transaction();
  for (pg_atomic_uint64& place : *static_cast<History*>(block)) pg_atomic_init_u64(&place, newest);
}

History* history() {
  static void* const block = pg::shared_block("icsimp lock history", sizeof(History), assume_all_were_held);
  return static_cast<History*>(block);
}

pg_atomic_uint64* place_of(History& places, const LOCKTAG& tag, LOCKMODE mode) {
  const uint32 hash = murmurhash32(murmurhash32(tag.locktag_field2) + tag.locktag_field3) +
                      (tag.locktag_field1 + tag.locktag_field4) * MAX_LOCKMODES;
  return &places[(hash + static_cast<uint32>(mode)) % places.size()];
}

}  // namespace

uint64 newest_clashing_holder(const LOCKTAG& tag, LOCKMODE mode) {
  History* places = history();
  uint64 newest = places ? 0 : PG_UINT64_MAX;
  for (const LOCKMODE other : {RowShareLock, RowExclusiveLock, ShareLock, ExclusiveLock}) {
    if (places && DoLockModesConflict(mode, other))
      newest = std::max(newest, pg_atomic_read_u64(place_of(*places, tag, other)));
  }
  return newest;
}

void note_holder(const LOCKTAG& tag, LOCKMODE mode) {
  if (History* places = history()) pg::note_own_transaction(place_of(*places, tag, mode));
}

}  // namespace icsimp::enforce
