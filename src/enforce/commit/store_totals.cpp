#include "enforce/commit/store_totals.h"

#include "catalog/declaration.h"
#include "enforce/monitor/leniency.h"
#include "enforce/probe/program_cache.h"
#include "enforce/totals/pending_totals.h"
#include "enforce/totals/renewals.h"

namespace icsimp::enforce {
namespace {

// The transaction may hold a table exclusively. What is left goes when its group is next written.
constexpr std::size_t max_entries_deleted_at_commit = 100000;

bool lock_for_changes(Oid view) {
  TotalsTable::lock();
  // After DDL the rule need not compile.
  if (are_totals_lost(view)) return false;
  const ProgramPtr program = locked_program_of(view, Locks::all_but_partitions);
  return program && program->totals && !are_totals_lost(view, program->totals->shape);
}

}  // namespace

void prepare_totals(bool is_preparing) {
  for (const Oid view : views_with_pending_totals()) {
    bool can_store = false;
    if (!only_warns(view)) {
      can_store = lock_for_changes(view);
    } else if (!is_preparing && !are_totals_lost(view)) {
      // A prepared transaction would keep the locks, and a rule that only warns must hold up nobody.
      can_store = try_leniently(
                      view, [&] { can_store = lock_for_changes(view); }, pg::Outcome::keep) &&
                  can_store;
    }
    if (can_store) continue;
    lose_totals(view);
    if (catalog::is_constraint(view)) renew_totals(view, max_entries_deleted_at_commit);
  }
}

void store_totals(bool is_preparing) {
  for (const Oid view : views_with_pending_totals()) {
    if (are_totals_lost(view) || !TotalsTable::is_there()) continue;
    TotalsTable table;
    const ProgramPtr program = program_of(view);
    const Stamp stamp = program && program->totals ? program->totals->stamp : no_stamp;
    pg::Scratch group_memory;
    read_totals_changes(view, std::nullopt, [&](const GroupKey& key, const Tally& change) {
      // A prepared transaction that omitted a change would keep everyone from making a base.
      if (!change.is_zero()) table.add_change(view, key, change, stamp, !is_preparing);
      group_memory.reset();
    });
  }
  forget_pending_totals(InvalidSubTransactionId);
}

}  // namespace icsimp::enforce
