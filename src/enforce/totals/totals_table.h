#pragma once

#include "enforce/totals/tally.h"
#include "pg/catalog.h"

// The unlogged table icsimp.kept_totals. A group's totals are its base plus all its changes.
//
// Writers add their net changes, so the true totals less all changes are the same in every snapshot. Whoever reads the
// group can store that difference as its base. A group with no base needs no changes, but a writer may omit or delete
// them only while nobody is making one: the two hold the group's base lock in modes that conflict.
namespace icsimp::enforce {

struct GroupKey {
  int64 hash;         // of the summary and the key; equal keys have equal hashes
  std::string bytes;  // a minimal tuple
};

// Names the time since a write last passed a rule's totals by. Only a base with the present stamp counts.
using Stamp = uint64;
inline constexpr Stamp no_stamp = 0;

struct TotalsEntry {
  GroupKey key;
  Stamp stamp;  // of a base; a change has none
  Tally tally;
};

// Larger entries would need TOAST.
bool fits_in_table(const GroupKey& key, const Tally& tally);

// Call it before taking the snapshot for a base, unless the rule's writers are locked out. It gives up rather than
// wait long.
bool try_to_lock_for_base(Oid view, const GroupKey& key);

// A crash empties the table, but a prepared transaction outlives it. No base may be taken from a snapshot that such a
// one is still missing from.
bool may_await_lost_changes(Snapshot snapshot);

class TotalsTable {
 public:
  // False until the extension is updated, and on a standby.
  static bool is_there();
  // TRUNCATE of it must not come between a snapshot and its use.
  static void lock();
  static bool try_lock();
  // The table icsimp.renewals, which is there whenever this one is.
  static Oid renewals();

  TotalsTable();

  using Reader = std::function<void(TotalsEntry&)>;
  // Of all groups, if there is no `hash`.
  void read(Oid view, std::optional<int64> hash, Snapshot snapshot, const Reader& each);
  void insert(Oid view, const TotalsEntry& entry);
  // Also deletes the group's bases that do not have `stamp`. With `may_omit`, a group that is empty or has no base
  // is left with no entry at all.
  void add_change(Oid view, const GroupKey& key, Tally change, Stamp stamp, bool may_omit);
  void delete_entries(Oid view, std::size_t max_deleted);

 private:
  struct Place {
    ItemPointerData tuple;
    bool is_unwritable;  // the present command has inserted it
  };

  // The latest entries with one hash.
  struct Group {
    std::vector<std::pair<TotalsEntry, Place>> bases;
    std::vector<std::pair<TotalsEntry, Place>> changes;
    bool is_whole = true;

    [[nodiscard]] bool is_needless(const Tally& change, Stamp stamp) const;
  };

  bool scan(Oid view, std::optional<int64> hash, Snapshot snapshot, std::size_t max_dead,
            const std::function<bool(TotalsEntry&, Place)>& each);
  Group look_at(Oid view, int64 hash);
  HeapTuple make_tuple(Oid view, const TotalsEntry& entry);
  void index(HeapTuple tuple);
  bool try_to_update(Place place, Oid view, const TotalsEntry& entry);
  bool try_to_delete(Place place);
  bool try_change_just_read(Oid view, const GroupKey& key, const Tally& change);

  pg::OpenRelation table_;
};

// For either table. The present command cannot write a tuple that it has inserted.
bool is_from_present_command(HeapTuple tuple);
// Returns whether it could without waiting.
bool try_to_delete_tuple(Relation table, ItemPointerData tuple);

}  // namespace icsimp::enforce
