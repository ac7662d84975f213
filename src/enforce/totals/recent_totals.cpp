#include "enforce/totals/recent_totals.h"

#include "pg/shared_memory.h"
#include "pg/transaction_ids.h"

extern "C" {
#include <common/hashfn.h>
}

namespace icsimp::enforce {
namespace {

// Groups share these by their hashes.
struct Announcements {
  pg_atomic_uint64 count;
  pg_atomic_uint64 newest_transaction;
};
using Board = std::array<Announcements, 512>;

struct RecentGroup {
  Oid view = InvalidOid;
  Stamp stamp = no_stamp;
  GroupKey key{};
  Tally stored{};
  uint64 announcements = 0;  // that it includes
  bool awaits_commit = false;
};

auto& recent_groups = *new std::array<RecentGroup, 16>;
bool has_announced = false;

// A prepared transaction has announced its changes before the restart.
void assume_all_were_changed(void* block) {
  const uint64 newest = pg::newest_transaction();
  for (Announcements& place : *static_cast<Board*>(block)) {
    pg_atomic_init_u64(&place.count, 0);
    pg_atomic_init_u64(&place.newest_transaction, newest);
  }
}

uint32 place_of(Oid view, const GroupKey& key) {
  return murmurhash32(view ^ static_cast<uint32>(key.hash ^ key.hash >> 32));
}

Announcements* announcements_of(Oid view, const GroupKey& key) {
  static auto* const board =
      static_cast<Board*>(pg::shared_block("icsimp changed totals", sizeof(Board), assume_all_were_changed));
  return board ? &(*board)[place_of(view, key) % board->size()] : nullptr;
}

RecentGroup& room_for(Oid view, const GroupKey& key) {
  return recent_groups[place_of(view, key) % recent_groups.size()];
}

bool is_of(const RecentGroup& group, Oid view, const GroupKey& key) {
  return group.view == view && group.key.hash == key.hash && group.key.bytes == key.bytes;
}

}  // namespace

void remember_totals(Oid view, Stamp stamp, const GroupKey& key, const Tally& stored, Snapshot snapshot) {
  Announcements* shared = announcements_of(view, key);
  if (!shared) return;
  const uint64 count = pg_atomic_read_u64(&shared->count);
  pg_read_barrier();
  // Else the snapshot may lack a change that has been counted.
  if (pg_atomic_read_u64(&shared->newest_transaction) < pg::full_id_of(snapshot->xmin))
    room_for(view, key) = {view, stamp, key, stored, count};
}

std::optional<Tally> recall_totals(Oid view, Stamp stamp, const GroupKey& key) {
  const RecentGroup& group = room_for(view, key);
  const bool is_true = is_of(group, view, key) && group.stamp == stamp &&
                       group.announcements == pg_atomic_read_u64(&announcements_of(view, key)->count);
  return is_true ? std::optional(group.stored) : std::nullopt;
}

void announce_change(Oid view, const GroupKey& key, const Tally& change) {
  Announcements* shared = announcements_of(view, key);
  if (!shared) return;
  pg::note_own_transaction(&shared->newest_transaction);
  const uint64 earlier = pg_atomic_fetch_add_u64(&shared->count, 1);
  RecentGroup& group = room_for(view, key);
  if (!is_of(group, view, key) || group.announcements != earlier) return;
  has_announced = group.awaits_commit = true;
  ++group.announcements;
  group.stored.add(change, 1);
}

void settle_announced_changes(bool have_committed) {
  if (!std::exchange(has_announced, false)) return;
  for (RecentGroup& group : recent_groups) {
    if (std::exchange(group.awaits_commit, false) && !have_committed) group.view = InvalidOid;
  }
}

}  // namespace icsimp::enforce
