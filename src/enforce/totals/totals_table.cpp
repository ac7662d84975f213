#include "enforce/totals/totals_table.h"

#include <cstring>

#include "pg/advisory_lock.h"
#include "pg/locks.h"
#include "pg/shared_memory.h"

extern "C" {
#include <access/heapam.h>
#include <access/relscan.h>
#include <access/transam.h>
#include <access/xlog.h>
#include <storage/bufmgr.h>
#include <storage/procarray.h>
#include <utils/inval.h>
}

namespace icsimp::enforce {
namespace {

using pg::call;

enum TotalsColumn { view_column, hash_column, stamp_column, key_column, tally_column, totals_columns };

constexpr std::size_t max_entry_bytes = 1900;
// Concurrent writers of a group each need an entry of their own. More than this are merged.
constexpr std::size_t max_changes_per_group = 16;
// Under an old snapshot, a group's old versions stay in the index. A writer that has passed so many adds a new entry.
constexpr std::size_t max_dead_entries_passed = 16;

struct Relations {
  Oid table = InvalidOid;
  Oid index = InvalidOid;
  Oid renewals = InvalidOid;
  pg::HeldLocks lock{};
};

Relations known_relations;

// The only change of the group that this transaction has read last, which it is likely to update as it commits.
struct ChangeJustRead {
  int64 hash = 0;
  ItemPointerData tuple{};
  int64 group_rows = 0;
  pg::HeldLocks lock{};  // without which the page may be gone
};

ChangeJustRead change_just_read;

Relations relations() {
  [[maybe_unused]] static const bool is_watching = call([] {
    const auto forget = [](Datum, Oid changed) {
      if (changed != InvalidOid && changed != known_relations.table) return;
      known_relations = {};
      change_just_read = {};
    };
    CacheRegisterRelcacheCallback(forget, 0);
    return true;
  });
  if (OidIsValid(known_relations.renewals)) return known_relations;
  return known_relations = call([] {
           const Oid schema = get_namespace_oid("icsimp", true);
           return Relations{get_relname_relid("kept_totals", schema), get_relname_relid("kept_totals_by_group", schema),
                            get_relname_relid("renewals", schema)};
         });
}

Oid locked_table() {
  TotalsTable::lock();
  return relations().table;
}

// Groups share these by their hashes, which bounds what a transaction adds to the lock table.
pg::AdvisoryLock base_lock(Oid view, const GroupKey& key, LOCKMODE mode) {
  constexpr std::uint16_t kind = 0x20;
  constexpr uint32 locks_per_rule = 8;
  return {view, kind, static_cast<uint32>(key.hash) % locks_per_rule, mode};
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

}  // namespace

bool is_from_present_command(HeapTuple tuple) {
  return TransactionIdIsCurrentTransactionId(HeapTupleHeaderGetXmin(tuple->t_data)) &&
         HeapTupleHeaderGetCmin(tuple->t_data) >= GetCurrentCommandId(false);
}

bool try_to_delete_tuple(Relation table, ItemPointerData tuple) {
  return call([&] {
    TM_FailureData failure;
    return heap_delete(table, &tuple, GetCurrentCommandId(true), InvalidSnapshot, false, &failure, false) == TM_Ok;
  });
}

bool fits_in_table(const GroupKey& key, const Tally& tally) {
  return key.bytes.size() + tally.encoded_size() <= max_entry_bytes;
}

// Whoever holds it in the other mode is about to commit. A request that waits keeps further ones from taking it.
bool try_to_lock_for_base(Oid view, const GroupKey& key) {
  constexpr int patience_milliseconds = 50;
  // A commit that is stuck, as on a standby, must not cost each statement that much.
  static TransactionId waited_in_vain = InvalidTransactionId;
  const TransactionId own = call(GetTopTransactionId);
  const pg::AdvisoryLock lock = base_lock(view, key, ShareLock);
  if (own == waited_in_vain ? lock.try_acquire() : lock.acquire_within(patience_milliseconds)) return true;
  waited_in_vain = own;
  return false;
}

bool may_await_lost_changes(Snapshot snapshot) {
  static const auto* const first_after_restart =
      static_cast<FullTransactionId*>(pg::shared_block("icsimp restart", sizeof(FullTransactionId), [](void* block) {
        *static_cast<FullTransactionId*>(block) = ReadNextFullTransactionId();
      }));
  const FullTransactionId next = call(ReadNextFullTransactionId);
  return std::any_of(snapshot->xip, snapshot->xip + snapshot->xcnt, [&](TransactionId running) {
    const uint32 age = XidFromFullTransactionId(next) - running;
    const bool may_be_older = !first_after_restart || next.value - age < first_after_restart->value;
    return may_be_older && call(BackendXidGetPid, running) == 0;
  });
}

bool TotalsTable::is_there() { return !RecoveryInProgress() && OidIsValid(relations().renewals); }

Oid TotalsTable::renewals() { return relations().renewals; }

// Also before the extension is updated, so that the update waits for a writer that has not found its tables.
void TotalsTable::lock() {
  const Relations known = relations();
  if (known.lock.are_held() || !OidIsValid(known.table)) return;
  call(LockRelationOid, known.table, RowExclusiveLock);
  call(LockRelationOid, relations().index, AccessShareLock);
  if (known_relations.table == known.table) known_relations.lock.note_taken();
}

bool TotalsTable::try_lock() {
  return !pg::try_locks({{relations().table, RowExclusiveLock}, {relations().index, AccessShareLock}});
}

TotalsTable::TotalsTable() : table_(locked_table(), NoLock) {}

// Returns false if it has given up, after `max_dead` index entries that lead to nothing that the snapshot shows.
bool TotalsTable::scan(Oid view, std::optional<int64> hash, Snapshot snapshot, std::size_t max_dead,
                       const std::function<bool(TotalsEntry&, Place)>& each) {
  std::array<ScanKeyData, 2> keys{};
  const pg::OpenRelation index(relations().index, AccessShareLock);
  SysScanDesc rows = call([&] {
    ScanKeyInit(keys.data(), view_column + 1, BTEqualStrategyNumber, F_OIDEQ, ObjectIdGetDatum(view));
    ScanKeyInit(&keys[1], hash_column + 1, BTEqualStrategyNumber, F_INT8EQ, Int64GetDatum(hash.value_or(0)));
    return systable_beginscan_ordered(table_.get(), index.get(), snapshot, hash ? 2 : 1, keys.data());
  });
  std::size_t dead = 0;
  const auto next = [&]() -> HeapTuple {
    while (dead < max_dead) {
      CHECK_FOR_INTERRUPTS();
      const bool is_new_entry = !rows->iscan->xs_heap_continue;
      if (is_new_entry && !index_getnext_tid(rows->iscan, ForwardScanDirection)) break;
      if (index_fetch_heap(rows->iscan, rows->slot)) return ExecFetchSlotHeapTuple(rows->slot, false, nullptr);
      dead += is_new_entry ? 1 : 0;
    }
    return nullptr;
  };
  while (HeapTuple tuple = call(next)) {
    TotalsEntry entry = entry_in(tuple, table_->rd_att).second;
    if (!each(entry, {tuple->t_self, is_from_present_command(tuple)})) break;
  }
  call(systable_endscan_ordered, rows);
  return dead < max_dead;
}

void TotalsTable::read(Oid view, std::optional<int64> hash, Snapshot snapshot, const Reader& each) {
  ChangeJustRead found{.lock = relations().lock};
  std::array<int, 2> counts{};  // of bases and of changes
  scan(view, hash, snapshot, SIZE_MAX, [&](TotalsEntry& entry, Place place) {
    ++counts[entry.stamp == no_stamp ? 1 : 0];
    found.hash = entry.key.hash;
    found.group_rows += entry.tally.rows();
    if (entry.stamp == no_stamp) found.tuple = place.tuple;
    each(entry);
    return true;
  });
  // With any other entries, the commit should look for what to tidy.
  change_just_read = hash && counts == std::array{1, 1} ? found : ChangeJustRead();
}

HeapTuple TotalsTable::make_tuple(Oid view, const TotalsEntry& entry) {
  std::string tally;
  entry.tally.encode(tally);
  std::array<Datum, totals_columns> values{ObjectIdGetDatum(view), Int64GetDatum(entry.key.hash),
                                           UInt64GetDatum(entry.stamp), as_bytea(entry.key.bytes), as_bytea(tally)};
  std::array<bool, totals_columns> nulls{};
  return call(heap_form_tuple, table_->rd_att, values.data(), nulls.data());
}

// Into all that are ready for it, as a concurrent REINDEX requires.
void TotalsTable::index(HeapTuple tuple) {
  call([&] {
    EState* state = CreateExecutorState();
    MemoryContext outer = MemoryContextSwitchTo(state->es_query_cxt);
    ResultRelInfo* target = makeNode(ResultRelInfo);
    target->ri_RelationDesc = table_.get();
    ExecOpenIndices(target, false);
    TupleTableSlot* slot = ExecStoreHeapTuple(tuple, MakeSingleTupleTableSlot(table_->rd_att, &TTSOpsHeapTuple), false);
    slot->tts_tableOid = RelationGetRelid(table_.get());
#if PG_VERSION_NUM < 160000
    ExecInsertIndexTuples(target, slot, state, false, false, nullptr, NIL);
#else
    ExecInsertIndexTuples(target, slot, state, false, false, nullptr, NIL, false);
#endif
    ExecDropSingleTupleTableSlot(slot);
    ExecCloseIndices(target);
    MemoryContextSwitchTo(outer);
    FreeExecutorState(state);
  });
}

void TotalsTable::insert(Oid view, const TotalsEntry& entry) {
  HeapTuple tuple = make_tuple(view, entry);
  call(simple_heap_insert, table_.get(), tuple);
  index(tuple);
}

bool TotalsTable::try_to_update(Place place, Oid view, const TotalsEntry& entry) {
  if (place.is_unwritable || !fits_in_table(entry.key, entry.tally)) return false;
  if (entry.tally.is_zero()) return try_to_delete(place);
  HeapTuple tuple = make_tuple(view, entry);
  const TM_Result result = call([&] {
    TM_FailureData failure;
    LockTupleMode mode{};
    const CommandId command = GetCurrentCommandId(true);
    // heap_update cannot be told not to wait, but heap_lock_tuple can.
    HeapTupleData stored{};
    stored.t_self = place.tuple;
    Buffer buffer = InvalidBuffer;
    const TM_Result locked = heap_lock_tuple(table_.get(), &stored, command, LockTupleNoKeyExclusive, LockWaitSkip,
                                             false, &buffer, &failure);
    ReleaseBuffer(buffer);
    if (locked != TM_Ok) return locked;
#if PG_VERSION_NUM < 160000
    return heap_update(table_.get(), &place.tuple, tuple, command, InvalidSnapshot, true, &failure, &mode);
#else
    TU_UpdateIndexes indexes{};
    return heap_update(table_.get(), &place.tuple, tuple, command, InvalidSnapshot, true, &failure, &mode, &indexes);
#endif
  });
  if (result != TM_Ok) return false;
  if (!HeapTupleIsHeapOnly(tuple)) index(tuple);
  return true;
}

bool TotalsTable::try_to_delete(Place place) {
  return !place.is_unwritable && try_to_delete_tuple(table_.get(), place.tuple);
}

bool TotalsTable::try_change_just_read(Oid view, const GroupKey& key, const Tally& change) {
  const ChangeJustRead read = change_just_read;
  if (read.hash != key.hash || !read.lock.are_held() || read.group_rows + change.rows() == 0) return false;
  HeapTupleData stored{};
  stored.t_self = read.tuple;
  HeapTuple tuple = call([&]() -> HeapTuple {
    Buffer buffer = InvalidBuffer;
    if (!heap_fetch(table_.get(), SnapshotSelf, &stored, &buffer, false)) return nullptr;
    HeapTuple copy = heap_copytuple(&stored);
    ReleaseBuffer(buffer);
    return copy;
  });
  if (!tuple) return false;
  // Its place may have been used again.
  auto [owner, entry] = entry_in(tuple, table_->rd_att);
  if (owner != view || entry.key.hash != key.hash || entry.key.bytes != key.bytes || entry.stamp != no_stamp)
    return false;
  entry.tally.add(change, 1);
  return try_to_update({read.tuple, is_from_present_command(tuple)}, view, entry);
}

// SnapshotSelf takes no predicate locks, which would set serializable deposits against each other.
TotalsTable::Group TotalsTable::look_at(Oid view, int64 hash) {
  Group group;
  group.is_whole = scan(view, hash, SnapshotSelf, max_dead_entries_passed, [&](TotalsEntry& entry, Place place) {
    (entry.stamp == no_stamp ? group.changes : group.bases).emplace_back(std::move(entry), place);
    return true;
  });
  return group;
}

// A wrong guess that it is empty only costs a reading of the group.
bool TotalsTable::Group::is_needless(const Tally& change, Stamp stamp) const {
  const auto base = std::ranges::find(bases, stamp, [](const auto& each) { return each.first.stamp; });
  if (!is_whole || base == bases.end()) return is_whole;
  int64 rows = base->first.tally.rows() + change.rows();
  for (const auto& [entry, place] : changes) rows += entry.tally.rows();
  return rows == 0;
}

void TotalsTable::add_change(Oid view, const GroupKey& key, Tally change, Stamp stamp, bool may_omit) {
  if (try_change_just_read(view, key, change)) return;
  const auto deletes = [&](const auto& each) { return try_to_delete(each.second); };
  Group group = look_at(view, key.hash);
  if (may_omit && group.is_needless(change, stamp) && base_lock(view, key, RowExclusiveLock).try_acquire()) {
    // Until the lock was held, a base could be committed.
    group = look_at(view, key.hash);
    if (group.is_needless(change, stamp) && std::ranges::all_of(group.bases, deletes)) {
      std::ranges::for_each(group.changes, deletes);
      return;
    }
  }
  bool has_base = false;
  for (const auto& [base, place] : group.bases) {
    if (base.stamp != stamp || (base.key.bytes == key.bytes && std::exchange(has_base, true))) try_to_delete(place);
  }
  auto& changes = group.changes;
  std::erase_if(changes, [&](const auto& each) { return each.first.key.bytes != key.bytes; });
  for (; changes.size() > max_changes_per_group; changes.pop_back()) {
    Tally merged = change;
    merged.add(changes.back().first.tally, 1);
    if (fits_in_table(key, merged) && deletes(changes.back())) change = std::move(merged);
  }
  for (auto& [entry, place] : changes) {
    entry.tally.add(change, 1);
    if (try_to_update(place, view, entry)) return;
  }
  insert(view, {key, no_stamp, std::move(change)});
}

void TotalsTable::delete_entries(Oid view, std::size_t max_deleted) {
  scan(view, std::nullopt, SnapshotSelf, SIZE_MAX, [&](TotalsEntry&, Place place) {
    try_to_delete(place);
    return --max_deleted > 0;
  });
}

}  // namespace icsimp::enforce
