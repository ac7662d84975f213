#include "enforce/commit/lock_history.h"

#include "pg/shared_memory.h"

extern "C" {
#include <access/transam.h>
#include <common/hashfn.h>
}

namespace icsimp::enforce {
namespace {

using History = std::array<pg_atomic_uint64, 2048>;

// A prepared transaction keeps its locks through a restart.
void assume_all_were_held(void* block) {
  const uint64 newest = U64FromFullTransactionId(ReadNextFullTransactionId()) - 1;
  for (pg_atomic_uint64& place : *static_cast<History*>(block)) pg_atomic_init_u64(&place, newest);
}

History* history() {
  static void* const block = pg::shared_block("icsimp lock history", sizeof(History), assume_all_were_held);
  return static_cast<History*>(block);
}

pg_atomic_uint64* place_of(History& places, const LOCKTAG& tag, LOCKMODE mode) {
  const uint32 hash = hash_bytes(reinterpret_cast<const unsigned char*>(&tag), sizeof tag);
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
  History* places = history();
  if (!places) return;
  const uint64 own = U64FromFullTransactionId(pg::call(GetTopFullTransactionId));
  pg_atomic_uint64* place = place_of(*places, tag, mode);
  for (uint64 known = pg_atomic_read_u64(place); known < own && !pg_atomic_compare_exchange_u64(place, &known, own);) {
  }
}

}  // namespace icsimp::enforce
