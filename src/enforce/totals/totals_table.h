#pragma once

#include "enforce/totals/tally.h"
#include "pg/catalog.h"

// The unlogged table icsimp.kept_totals. Nothing here waits for another transaction.
//
// Each writer adds its net change to a group, whether or not anybody knows that group's totals. So the totals less all
// changes are the same in every snapshot, and whoever reads the group can store that difference: its base.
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

// A crash empties the table, but a prepared transaction outlives it. No base may be taken from a snapshot that such a
// one is still missing from.
bool may_await_lost_changes(Snapshot snapshot);

class TotalsTable {
 public:
  // False until the extension is updated, and on a standby.
  static bool is_there();
  // TRUNCATE of it must not come between a snapshot and its use.
  static Oid lock();
  TotalsTable();

  using Reader = std::function<void(TotalsEntry&)>;
  // Of all groups, if there is no `hash`.
  void read(Oid view, std::optional<int64> hash, Snapshot snapshot, const Reader& each);
  void insert(Oid view, const TotalsEntry& entry);
  // Also deletes the group's bases that do not have `stamp`.
  void add_change(Oid view, const GroupKey& key, Tally change, Stamp stamp);

  // What tells each renewal from all others.
  std::string renewals(Oid view);
  // Outdates all bases once the transaction commits, and so lets it delete entries.
  void renew(Oid view, std::size_t max_deleted);
  void delete_entries(Oid view, std::size_t max_deleted);

 private:
  struct Place {
    ItemPointerData tuple;
    bool is_unwritable;  // the present command has inserted it
  };

  void scan(Oid view, std::optional<int64> hash, Snapshot snapshot,
            const std::function<bool(TotalsEntry&, Place)>& each);
  HeapTuple make_tuple(Oid view, const TotalsEntry& entry);
  void index(HeapTuple tuple, Oid view, int64 hash);
  bool try_to_update(Place place, Oid view, const TotalsEntry& entry);
  bool try_to_delete(Place place);
  bool try_last_change(Oid view, const GroupKey& key, const Tally& change);

  pg::OpenRelation table_;
  Oid index_;
};

}  // namespace icsimp::enforce
