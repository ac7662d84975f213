#include "enforce/monitor/usage_table.h"

#include "pg/shared_memory.h"

extern "C" {
#include <common/hashfn.h>
}

namespace icsimp::enforce {

UsageTable* UsageTable::attach() {
  return static_cast<UsageTable*>(pg::large_shared_block("icsimp statistics", sizeof(UsageTable), [](void* block) {
    for (Bucket& bucket : (new (block) UsageTable)->buckets_) SpinLockInit(&bucket.lock);
  }));
}

UsageTable::Place* UsageTable::Bucket::find(Oid view) {
  auto* const found = std::ranges::find_if(
      places, [&](const Place& place) { return place.view == view && place.database == MyDatabaseId; });
  return found == places.end() ? nullptr : found;
}

UsageTable::Bucket& UsageTable::bucket_of(Oid view) {
  return buckets_[murmurhash32(murmurhash32(MyDatabaseId) + view) % buckets_.size()];
}

void UsageTable::add(Oid view, const Usage& more) {
  const TimestampTz now = GetCurrentStatementStartTimestamp();
  Bucket& bucket = bucket_of(view);
  SpinLockAcquire(&bucket.lock);
  Place* place = bucket.find(view);
  if (!place) {
    place = std::ranges::min_element(bucket.places, {}, &Place::last_used);
    *place = {MyDatabaseId, view, now, {}};
  }
  place->last_used = now;
  place->usage += more;
  SpinLockRelease(&bucket.lock);
}

Usage UsageTable::read(Oid view) {
  Bucket& bucket = bucket_of(view);
  SpinLockAcquire(&bucket.lock);
  const Place* place = bucket.find(view);
  const Usage usage = place ? place->usage : Usage();
  SpinLockRelease(&bucket.lock);
  return usage;
}

void UsageTable::reset(Oid view) {
  Bucket& bucket = bucket_of(view);
  SpinLockAcquire(&bucket.lock);
  if (Place* place = bucket.find(view)) *place = {};
  SpinLockRelease(&bucket.lock);
}

}  // namespace icsimp::enforce
