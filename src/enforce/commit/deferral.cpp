// The server keeps the modes that SET CONSTRAINTS sets to itself. To learn one, queue an event for the constraint's
// trigger and see whether it fires at once. A subtransaction takes the event away again, because a pending one would
// block TRUNCATE and ALTER TABLE.
#include "enforce/commit/deferral.h"

#include "catalog/triggers.h"
#include "enforce/log/options.h"
#include "pg/memory.h"
#include "pg/subtransaction.h"

extern "C" {
#include <catalog/pg_trigger.h>
#include <commands/trigger.h>
}

namespace icsimp::enforce {
namespace {

bool fired = false;

// A TRUNCATE event is the one kind that needs no row.
void offer_event(Oid table, Oid trigger_id) {
  EState* state = CreateExecutorState();
  MemoryContextSwitchTo(state->es_query_cxt);
  Relation relation = table_open(table, AccessShareLock);
  ResultRelInfo* target = makeNode(ResultRelInfo);
  InitResultRelInfo(target, relation, 0, nullptr, 0);
  TriggerDesc* triggers = target->ri_TrigDesc;
  while (triggers->numtriggers > 1 && triggers->triggers->tgoid != trigger_id) {
    ++triggers->triggers;
    --triggers->numtriggers;
  }
  triggers->numtriggers = 1;
  triggers->trig_truncate_after_statement = true;
  triggers->triggers->tgtype = TRIGGER_TYPE_TRUNCATE;
  triggers->triggers->tgqual = nullptr;
  triggers->triggers->tgenabled = TRIGGER_FIRES_ALWAYS;

  // The server lets no event wait in a restricted operation. This one never runs late, and the rollback restores the
  // flag.
  Oid role = InvalidOid;
  int security = 0;
  GetUserIdAndSecContext(&role, &security);
  SetUserIdAndSecContext(role, security & ~SECURITY_RESTRICTED_OPERATION);

  AfterTriggerBeginQuery();
  ExecASTruncateTriggers(state, target);
  AfterTriggerEndQuery(state);
  ExecCloseResultRelations(state);
  ExecResetTupleTable(state->es_tupleTable, false);
  table_close(relation, NoLock);
}

}  // namespace

std::optional<bool> ask_whether_deferred(Oid view) {
  const pg::Scratch scratch;
  const std::vector<catalog::InstalledTrigger> triggers = catalog::installed_triggers(view);
  const auto trigger = std::ranges::find(triggers, catalog::Duty::deferral, &catalog::InstalledTrigger::duty);
  if (trigger == triggers.end()) return std::nullopt;

  count(Counter::deferral_lookups);
  fired = false;
  const auto error =
      pg::in_subtransaction(pg::Outcome::undo, [&] { pg::call(offer_event, trigger->table, trigger->id); });
  if (error) throw pg::Error(*error);
  return !fired;
}

}  // namespace icsimp::enforce

ICSIMP_FUNCTION(icsimp_deferral) {
  if (!CALLED_AS_TRIGGER(fcinfo)) throw icsimp::UserError("39P01", "icsimp.deferral() may only be called as a trigger");
  icsimp::enforce::fired = true;
  return PointerGetDatum(nullptr);
}
