#include "enforce/commit/store_totals.h"

#include "catalog/declaration.h"
#include "enforce/monitor/leniency.h"
#include "enforce/probe/program_cache.h"
#include "enforce/totals/pending_totals.h"
#include "enforce/totals/recent_totals.h"

namespace icsimp::enforce {
namespace {

// The transaction may hold a table exclusively. What is left goes when its group is next written.
constexpr std::size_t max_entries_deleted_at_commit = 100000;

}  // namespace

void lock_for_totals(bool is_preparing) {
  for (const Oid view : views_with_pending_totals()) {
    if (TotalsTable::is_there()) TotalsTable::lock();
    // A prepared transaction would keep the locks, and a rule that only warns must hold up nobody.
    if (is_preparing && only_warns(view)) lose_totals(view);
    // After DDL the rule need not compile.
    if (are_totals_lost(view)) continue;
    ProgramPtr program;
    const auto lock = [&] { program = locked_program_of(view, Locks::all_but_partitions); };
    only_warns(view) ? void(try_leniently(view, lock, pg::Outcome::keep)) : lock();
    if (!program || !program->totals || are_totals_lost(view, program->totals->shape)) lose_totals(view);
  }
}

void store_totals() {
  for (const Oid view : views_with_pending_totals()) {
    if (!TotalsTable::is_there()) break;
    TotalsTable table;
    if (are_totals_lost(view)) {
      if (catalog::is_constraint(view)) table.renew(view, max_entries_deleted_at_commit);
      continue;
    }
    const ProgramPtr program = program_of(view);
    const Stamp stamp = program && program->totals ? program->totals->stamp : no_stamp;
    pg::Scratch group_memory;
    read_totals_changes(view, std::nullopt, [&](const GroupKey& key, const Tally& change) {
      if (change.is_zero()) return;
      announce_change(view, key, change);
      table.add_change(view, key, change, stamp);
      group_memory.reset();
    });
  }
  forget_pending_totals(InvalidSubTransactionId);
}

}  // namespace icsimp::enforce
