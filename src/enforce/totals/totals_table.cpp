#include "enforce/totals/totals_table.h"

#include <cstring>

#include "pg/locks.h"
#include "pg/shared_memory.h"
#include "pg/transaction_ids.h"

extern "C" {
#include <access/heapam.h>
#include <access/xlog.h>
#include <storage/bufmgr.h>
#include <storage/procarray.h>
#include <storage/smgr.h>
#include <utils/inval.h>
}

namespace icsimp::enforce {
namespace {

using pg::call;

enum TotalsColumn { view_column, hash_column, stamp_column, key_column, tally_column, totals_columns };

// No group has it, and its entries come first in the index.
constexpr int64 renewal_hash = PG_INT64_MIN;
constexpr std::size_t max_entry_bytes = 1900;
// Concurrent writers of a group each need an entry of their own. More than this are merged.
constexpr std::size_t max_changes_per_group = 16;

struct Relations {
  Oid table = InvalidOid;
  Oid index = InvalidOid;
  pg::HeldLocks lock{};
};

Relations known_relations;

// The change that this backend has read or written last, which it is likely to update next.
struct LastChange {
  int64 hash = renewal_hash;
  ItemPointerData tuple{};
};

LastChange last_change;

// The server forgets a table's target block when the table is cut short, so this shows that the page is still there.
void note_last_change(Relation table, int64 hash, ItemPointerData tuple) {
  last_change = {hash, tuple};
  call([&] { RelationSetTargetBlock(table, ItemPointerGetBlockNumber(&tuple)); });
}

Relations relations() {
  [[maybe_unused]] static const bool is_watching = call([] {
    const auto forget = [](Datum, Oid changed) {
      if (changed != InvalidOid && changed != known_relations.table) return;
      known_relations = {};
      last_change = {};
    };
    CacheRegisterRelcacheCallback(forget, 0);
    return true;
  });
  if (OidIsValid(known_relations.table)) return known_relations;
  return known_relations = call([] {
           const Oid schema = get_namespace_oid("icsimp", true);
           return Relations{get_relname_relid("kept_totals", schema),
                            get_relname_relid("kept_totals_by_group", schema)};
         });
}

Datum as_bytea(const std::string& bytes) {
  return PointerGetDatum(call(cstring_to_text_with_len, bytes.data(), static_cast<int>(bytes.size())));
}

std::string_view bytes_of(Datum stored) {
  const char* value = DatumGetPointer(stored);
  if (VARATT_IS_EXTERNAL(value) || VARATT_IS_COMPRESSED(value)) throw std::logic_error("a row of totals is toasted");
  return {VARDATA_ANY(value), VARSIZE_ANY_EXHDR(value)};
}

std::pair<Oid, TotalsEntry> entry_in(HeapTuple tuple, TupleDesc layout) {
  std::array<Datum, totals_columns> values{};
  std::array<bool, totals_columns> nulls{};
  heap_deform_tuple(tuple, layout, values.data(), nulls.data());
  return {DatumGetObjectId(values[view_column]),
          {{DatumGetInt64(values[hash_column]), std::string(bytes_of(values[key_column]))},
           DatumGetUInt64(values[stamp_column]),
           Tally::decode(bytes_of(values[tally_column]))}};
}

bool is_from_present_command(HeapTuple tuple) {
  return TransactionIdIsCurrentTransactionId(HeapTupleHeaderGetXmin(tuple->t_data)) &&
         HeapTupleHeaderGetCmin(tuple->t_data) >= GetCurrentCommandId(false);
}

}  // namespace

bool fits_in_table(const GroupKey& key, const Tally& tally) {
  return key.bytes.size() + tally.encoded_size() <= max_entry_bytes;
}

bool may_await_lost_changes(Snapshot snapshot) {
  static const auto* const after_restart = static_cast<uint64*>(pg::shared_block(
      "icsimp restart", sizeof(uint64), [](void* block) { *static_cast<uint64*>(block) = pg::newest_transaction(); }));
  return std::any_of(snapshot->xip, snapshot->xip + snapshot->xcnt, [&](TransactionId running) {
    const bool may_be_older = !after_restart || pg::full_id_of(running) <= *after_restart;
    return may_be_older && call(BackendXidGetPid, running) == 0;
  });
}

bool TotalsTable::is_there() { return !RecoveryInProgress() && OidIsValid(relations().table); }

Oid TotalsTable::lock() {
  const Relations known = relations();
  if (known.lock.are_held()) return known.table;
  call(LockRelationOid, known.table, RowExclusiveLock);
  if (known_relations.table == known.table) known_relations.lock.note_taken();
  return known.table;
}

TotalsTable::TotalsTable() : table_(lock(), NoLock), index_(relations().index) {}

void TotalsTable::scan(Oid view, std::optional<int64> hash, Snapshot snapshot,
                       const std::function<bool(TotalsEntry&, Place)>& each) {
  std::array<ScanKeyData, 2> keys{};
  SysScanDesc rows = call([&] {
    ScanKeyInit(keys.data(), view_column + 1, BTEqualStrategyNumber, F_OIDEQ, ObjectIdGetDatum(view));
    ScanKeyInit(&keys[1], hash_column + 1, BTEqualStrategyNumber, F_INT8EQ, Int64GetDatum(hash.value_or(0)));
    return systable_beginscan(table_.get(), index_, true, snapshot, hash ? 2 : 1, keys.data());
  });
  while (HeapTuple tuple = call(systable_getnext, rows)) {
    pg::check_for_interrupts();
    TotalsEntry entry = entry_in(tuple, table_->rd_att).second;
    if (!each(entry, {tuple->t_self, is_from_present_command(tuple)})) break;
  }
  call(systable_endscan, rows);
}

void TotalsTable::read(Oid view, std::optional<int64> hash, Snapshot snapshot, const Reader& each) {
  std::size_t entries = 0;
  scan(view, hash, snapshot, [&](TotalsEntry& entry, Place place) {
    if (entry.stamp == no_stamp) note_last_change(table_.get(), entry.key.hash, place.tuple);
    if (entry.key.hash != renewal_hash) each(entry);
    return ++entries > 0;
  });
  // With more than a base and a change, the commit should look for what to tidy.
  if (entries > 2) last_change = {};
}

HeapTuple TotalsTable::make_tuple(Oid view, const TotalsEntry& entry) {
  std::string tally;
  entry.tally.encode(tally);
  std::array<Datum, totals_columns> values{ObjectIdGetDatum(view), Int64GetDatum(entry.key.hash),
                                           UInt64GetDatum(entry.stamp), as_bytea(entry.key.bytes), as_bytea(tally)};
  std::array<bool, totals_columns> nulls{};
  return call(heap_form_tuple, table_->rd_att, values.data(), nulls.data());
}

void TotalsTable::index(HeapTuple tuple, Oid view, int64 hash) {
  const pg::OpenRelation index(index_, RowExclusiveLock);
  std::array<Datum, 2> values{ObjectIdGetDatum(view), Int64GetDatum(hash)};
  std::array<bool, 2> nulls{};
  call(index_insert, index.get(), values.data(), nulls.data(), &tuple->t_self, table_.get(), UNIQUE_CHECK_NO, false,
       nullptr);
}

void TotalsTable::insert(Oid view, const TotalsEntry& entry) {
  HeapTuple tuple = make_tuple(view, entry);
  call(simple_heap_insert, table_.get(), tuple);
  index(tuple, view, entry.key.hash);
}

bool TotalsTable::try_to_update(Place place, Oid view, const TotalsEntry& entry) {
  if (place.is_unwritable || !fits_in_table(entry.key, entry.tally)) return false;
  if (entry.tally.is_zero()) return try_to_delete(place);
  HeapTuple tuple = make_tuple(view, entry);
  const TM_Result result = call([&] {
    TM_FailureData failure;
    LockTupleMode mode{};
    const CommandId command = GetCurrentCommandId(true);
#if PG_VERSION_NUM < 160000
    return heap_update(table_.get(), &place.tuple, tuple, command, InvalidSnapshot, false, &failure, &mode);
#else
    TU_UpdateIndexes indexes{};
    return heap_update(table_.get(), &place.tuple, tuple, command, InvalidSnapshot, false, &failure, &mode, &indexes);
#endif
  });
  if (result != TM_Ok) return false;
  if (!HeapTupleIsHeapOnly(tuple)) index(tuple, view, entry.key.hash);
  note_last_change(table_.get(), entry.key.hash, tuple->t_self);
  return true;
}

bool TotalsTable::try_to_delete(Place place) {
  return !place.is_unwritable && call([&] {
    TM_FailureData failure;
    return heap_delete(table_.get(), &place.tuple, GetCurrentCommandId(true), InvalidSnapshot, false, &failure,
                       false) == TM_Ok;
  });
}

bool TotalsTable::try_last_change(Oid view, const GroupKey& key, const Tally& change) {
  const LastChange last = std::exchange(last_change, {});
  if (last.hash != key.hash || RelationGetTargetBlock(table_.get()) != ItemPointerGetBlockNumber(&last.tuple))
    return false;
  HeapTupleData stored{};
  stored.t_self = last.tuple;
  HeapTuple tuple = call([&]() -> HeapTuple {
    Buffer buffer = InvalidBuffer;
    if (!heap_fetch(table_.get(), SnapshotSelf, &stored, &buffer, false)) return nullptr;
    HeapTuple copy = heap_copytuple(&stored);
    // As an index scan would, which keeps the next version on this page.
    heap_page_prune_opt(table_.get(), buffer);
    ReleaseBuffer(buffer);
    return copy;
  });
  if (!tuple) return false;
  // Its place may have been used again.
  auto [owner, entry] = entry_in(tuple, table_->rd_att);
  if (owner != view || entry.key.hash != key.hash || entry.key.bytes != key.bytes || entry.stamp != no_stamp)
    return false;
  entry.tally.add(change, 1);
  return try_to_update({last.tuple, is_from_present_command(tuple)}, view, entry);
}

void TotalsTable::add_change(Oid view, const GroupKey& key, Tally change, Stamp stamp) {
  if (try_last_change(view, key, change)) return;
  std::vector<std::pair<TotalsEntry, Place>> changes;
  std::vector<Place> needless;
  bool has_base = false;
  // This snapshot takes no predicate locks, which would set serializable deposits against each other.
  scan(view, key.hash, SnapshotSelf, [&](TotalsEntry& entry, Place place) {
    if (entry.key.bytes != key.bytes) return true;
    if (entry.stamp == no_stamp) {
      changes.emplace_back(std::move(entry), place);
    } else if (entry.stamp != stamp || std::exchange(has_base, true)) {
      needless.push_back(place);
    }
    return true;
  });
  for (const Place place : needless) try_to_delete(place);
  for (; changes.size() > max_changes_per_group; changes.pop_back()) {
    Tally merged = change;
    merged.add(changes.back().first.tally, 1);
    if (fits_in_table(key, merged) && try_to_delete(changes.back().second)) change = std::move(merged);
  }
  for (auto& [entry, place] : changes) {
    entry.tally.add(change, 1);
    if (try_to_update(place, view, entry)) return;
  }
  insert(view, {key, no_stamp, std::move(change)});
}

std::string TotalsTable::renewals(Oid view) {
  call([] {
    PushCopiedSnapshot(GetLatestSnapshot());
    GetActiveSnapshot()->curcid = GetCurrentCommandId(false) + 1;
  });
  std::set<Stamp> found;
  scan(view, renewal_hash, GetActiveSnapshot(), [&](TotalsEntry& entry, Place) {
    found.insert(entry.stamp);
    return true;
  });
  call(PopActiveSnapshot);
  std::string text;
  for (const Stamp stamp : found) text += std::to_string(stamp) + " ";
  return text;
}

void TotalsTable::renew(Oid view, std::size_t max_deleted) {
  delete_entries(view, max_deleted);
  Stamp random = 0;
  if (!pg_strong_random(&random, sizeof random)) throw std::runtime_error("could not generate a random number");
  insert(view, {{renewal_hash, ""}, random, {}});
  call(CacheInvalidateRelcacheByRelid, view);
}

void TotalsTable::delete_entries(Oid view, std::size_t max_deleted) {
  scan(view, std::nullopt, SnapshotSelf, [&](TotalsEntry&, Place place) {
    try_to_delete(place);
    return --max_deleted > 0;
  });
}

}  // namespace icsimp::enforce
