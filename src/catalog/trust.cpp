#include "catalog/trust.h"

#include "catalog/dependencies.h"
#include "catalog/triggers.h"
#include "pg/catalog.h"

extern "C" {
#include <catalog/pg_trigger.h>
#include <commands/trigger.h>
}

namespace icsimp::catalog {
namespace {

struct TriggerVersion {
  Oid table = InvalidOid;
  bool is_ours = false;
  Oid view = InvalidOid;
  bool is_clone = false;
  bool fires = false;
};

// The catalog's own snapshot, for null, still shows the version before the running command.
TriggerVersion version_of(Oid trigger, Snapshot snapshot) {
  TriggerVersion found;
  const auto read = [&](HeapTuple tuple, TupleDesc layout) {
    const auto& row = pg::form_of<FormData_pg_trigger>(tuple);
    const bool is_declaration = row.tgfoid == pg::extension_function("declaration");
    found = {row.tgrelid, is_declaration || is_ours(row.tgfoid), row.tgrelid, OidIsValid(row.tgparentid),
             row.tgenabled == TRIGGER_FIRES_ON_ORIGIN || row.tgenabled == TRIGGER_FIRES_ALWAYS};
    if (found.is_ours && !is_declaration) found.view = view_named_by(tuple, layout);
  };
  pg::scan_catalog(TriggerRelationId, TriggerOidIndexId, {{Anum_pg_trigger_oid, trigger}}, read, snapshot);
  return found;
}

void require_owner_of_rule(const TriggerVersion& trigger) {
  if (!trigger.is_ours || superuser()) return;
  const bool is_gone = !OidIsValid(pg::owner_of(trigger.view));
  if (!is_gone && pg::owns(GetUserId(), trigger.view)) return;
  throw UserError(sqlstate::insufficient_privilege,
                  is_gone ? "a trigger of icsimp must name a constraint"
                          : "must be owner of constraint \"" + pg::relation_name(trigger.view) + "\"",
                  "Only a constraint's owner can create, replace, disable or drop its triggers.");
}

}  // namespace

bool owns_tables(Oid role, const Rule& rule) {
  return std::ranges::all_of(rule.tables,
                             [&](const WatchedTable& watched) { return pg::owns(role, watched.table->id); });
}

bool is_believed(Oid view, const std::vector<Oid>& tables) {
  const Oid owner = pg::owner_of(view);
  return OidIsValid(owner) && std::ranges::all_of(tables, [&](Oid table) {
           return pg::owns(owner, table) || std::ranges::count(constraints_on(table), view) > 0;
         });
}

// A rule need not own a table that only its select list reads.
bool is_believed(Oid view) {
  std::vector<Oid> tables;
  std::ranges::copy_if(relations_read_by(view), std::back_inserter(tables), [](Oid relation) {
    const char kind = pg::call(get_rel_relkind, relation);
    return kind != RELKIND_VIEW && kind != RELKIND_COMPOSITE_TYPE && kind != '\0';
  });
  return is_believed(view, tables) || load_rule_if_sound(view);
}

// A view reads nothing while a column changes its type, and for a moment in a restore.
bool is_believed_on(Oid view, Oid table) {
  const std::set<Oid> read = relations_read_by(view);
  return read.empty() || read.contains(table) ||
         std::ranges::any_of(pg::ancestors_of(table), [&](Oid ancestor) { return read.contains(ancestor); });
}

void require_right_to_change(Oid trigger, TriggerChange change) {
  const TriggerVersion before = version_of(trigger, nullptr);
  if (change == TriggerChange::dropped) return require_owner_of_rule(before);
  const TriggerVersion after = version_of(trigger, SnapshotSelf);
  if (change == TriggerChange::altered) return after.fires ? void() : require_owner_of_rule(after);
  require_owner_of_rule(before);
  if (after.is_clone || !after.is_ours) return;
  require_owner_of_rule(after);
  pg::require_owner(after.table);
}

}  // namespace icsimp::catalog
