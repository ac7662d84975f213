#include "catalog/epochs.h"

#include "pg/catalog.h"

extern "C" {
#include <catalog/pg_inherits.h>
#include <utils/inval.h>
}

namespace icsimp::catalog {
namespace {

auto& new_epochs = *new std::set<Oid>;

bool has_child_besides(Oid table, const std::vector<Oid>& known) {
  // A partition that holds rows can have no child.
  if (pg::call(get_rel_relkind, table) == RELKIND_RELATION && pg::call(get_rel_relispartition, table)) return false;
  bool found = false;
  pg::scan_catalog(InheritsRelationId, InheritsParentIndexId, {{Anum_pg_inherits_inhparent, table}},
                   [&](HeapTuple tuple, TupleDesc) {
                     const auto& row = pg::form_of<FormData_pg_inherits>(tuple);
                     found |= !row.inhdetachpending && !std::ranges::binary_search(known, row.inhrelid);
                   });
  return found;
}

}  // namespace

void begin_epoch(Oid view) {
  new_epochs.insert(view);
  pg::call(CacheInvalidateRelcacheByRelid, view);
}

const std::set<Oid>& rules_with_new_epoch() { return new_epochs; }

void forget_new_epochs() { new_epochs.clear(); }

bool has_unknown_child(const Rule& rule) {
  return std::ranges::any_of(rule.tables, [&](const WatchedTable& watched) {
    std::vector<Oid> known = watched.members;
    std::ranges::sort(known);
    return !rule.stored_table(watched.table).only &&
           std::ranges::any_of(known, [&](Oid member) { return has_child_besides(member, known); });
  });
}

}  // namespace icsimp::catalog
