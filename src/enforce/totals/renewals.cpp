#include "enforce/totals/renewals.h"

#include "catalog/epochs.h"
#include "enforce/totals/totals_table.h"

extern "C" {
#include <access/heapam.h>
}

namespace icsimp::enforce {
namespace {

using pg::call;

// SnapshotSelf shows all that is committed, and takes no predicate locks.
void for_each_renewal(Relation table, Oid view, const std::function<void(HeapTuple, int64 number)>& each) {
  ScanKeyData key;
  call(ScanKeyInit, &key, 1, BTEqualStrategyNumber, F_OIDEQ, ObjectIdGetDatum(view));
  SysScanDesc rows = call(systable_beginscan, table, InvalidOid, false, SnapshotSelf, 1, &key);
  while (HeapTuple tuple = call(systable_getnext, rows)) {
    bool is_null = false;
    each(tuple, DatumGetInt64(call([&] { return heap_getattr(tuple, 2, table->rd_att, &is_null); })));
  }
  call(systable_endscan, rows);
}

void delete_renewals(Relation table, Oid view) {
  for_each_renewal(table, view, [&](HeapTuple tuple, int64) {
    if (!is_from_present_command(tuple)) try_to_delete_tuple(table, tuple->t_self);
  });
}

}  // namespace

std::string renewals_of(Oid view) {
  std::set<int64> numbers;
  for_each_renewal(pg::OpenRelation(TotalsTable::renewals(), AccessShareLock).get(), view,
                   [&](HeapTuple, int64 number) { numbers.insert(number); });
  std::string text = "renewals";
  for (const int64 number : numbers) text += " " + std::to_string(number);
  return text;
}

void renew_totals(Oid view, std::size_t max_deleted) {
  if (!TotalsTable::is_there()) return;
  if (TotalsTable::try_lock()) TotalsTable().delete_entries(view, max_deleted);
  const pg::OpenRelation table(TotalsTable::renewals(), RowExclusiveLock);
  delete_renewals(table.get(), view);
  int64 number = 0;
  if (!pg_strong_random(&number, sizeof number)) throw std::runtime_error("could not generate a random number");
  std::array<Datum, 2> values{ObjectIdGetDatum(view), Int64GetDatum(number)};
  std::array<bool, 2> nulls{};
  call([&] { simple_heap_insert(table.get(), heap_form_tuple(table->rd_att, values.data(), nulls.data())); });
  catalog::begin_epoch(view);
}

void delete_totals(Oid view) {
  if (!TotalsTable::is_there()) return;
  TotalsTable().delete_entries(view, SIZE_MAX);
  delete_renewals(pg::OpenRelation(TotalsTable::renewals(), RowExclusiveLock).get(), view);
}

}  // namespace icsimp::enforce
