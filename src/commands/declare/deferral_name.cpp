#include "commands/declare/deferral_name.h"

#include "catalog/triggers.h"
#include "enforce/commit/transaction.h"
#include "pg/catalog.h"
#include "pg/locks.h"

extern "C" {
#include <catalog/dependency.h>
#include <catalog/indexing.h>
#include <catalog/pg_trigger.h>
#include <utils/inval.h>
}

namespace icsimp::commands {
namespace {

using pg::call;

std::optional<catalog::InstalledTrigger> deferral_trigger_of(Oid view) {
  const std::vector<catalog::InstalledTrigger> triggers = catalog::installed_triggers(view);
  const auto found = std::ranges::find(triggers, catalog::Duty::deferral, &catalog::InstalledTrigger::duty);
  return found == triggers.end() ? std::nullopt : std::optional(*found);
}

// The trigger must be new, so that only its dependencies and its clones on partitions refer to it.
void change_oid(const catalog::InstalledTrigger& trigger, Oid id) {
  const pg::OpenRelation triggers(TriggerRelationId, RowExclusiveLock);
  for (const Oid table : pg::family_of(trigger.table, NoLock)) {
    const auto change = [&](HeapTuple stored, TupleDesc) {
      const auto& old = pg::form_of<FormData_pg_trigger>(stored);
      if (old.oid != trigger.id && old.tgparentid != trigger.id) return;
      HeapTuple tuple = call(heap_copytuple, stored);
      auto* row = reinterpret_cast<Form_pg_trigger>(GETSTRUCT(tuple));
      (row->oid == trigger.id ? row->oid : row->tgparentid) = id;
      call(CatalogTupleUpdate, triggers.get(), &tuple->t_self, tuple);
      call(CacheInvalidateRelcacheByRelid, table);
    };
    pg::scan_catalog(TriggerRelationId, TriggerRelidNameIndexId, {{Anum_pg_trigger_tgrelid, table}}, change);
  }
  call(changeDependenciesOf, TriggerRelationId, trigger.id, id);
  call(changeDependenciesOn, TriggerRelationId, trigger.id, id);
  call(CommandCounterIncrement);
}

}  // namespace

void renew_deferral_trigger(Oid view) {
  if (!deferral_trigger_of(view)) return;
  // The statement already holds a view or a table that writers need.
  pg::as_first_victim([&] {
    const std::optional<catalog::Rule> rule = catalog::load_rule(view);
    const std::optional<catalog::InstalledTrigger> before = deferral_trigger_of(view);
    if (!rule || !before) return;
    catalog::update_triggers(*rule);
    call(CommandCounterIncrement);
    // Each session remembers SET CONSTRAINTS by the trigger's OID.
    const std::optional<catalog::InstalledTrigger> after = deferral_trigger_of(view);
    if (after && !after->is_committed &&
        std::ranges::count(catalog::installed_triggers(view), before->id, &catalog::InstalledTrigger::id) == 0)
      change_oid(*after, before->id);
  });
  enforce::forget_modes();
}

}  // namespace icsimp::commands
