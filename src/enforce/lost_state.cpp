// No snapshot shows the state before a TRUNCATE or a COPY FREEZE, so the violations before them are copied.
#include "enforce/lost_state.h"

#include "enforce/program_cache.h"
#include "enforce/statements.h"
#include "enforce/transaction.h"
#include "pg/catalog.h"
#include "pg/nodes.h"
#include "server/triggers.h"

extern "C" {
#include <commands/trigger.h>
}

namespace icsimp::enforce {
namespace {

void before_truncate(Oid view, Oid table) {
  Tracker* tracker = OidIsValid(view) ? tracker_of(view) : nullptr;
  Program* program = tracker ? tracker->program() : nullptr;
  if (!program) return;
  const std::vector<Feed>& feeds = program->feeds_of(table);
  const bool can_violate =
      std::ranges::any_of(feeds, [&](const Feed& feed) { return program->rule.tables[feed.table].losses_matter; });
  // Even a harmless one may be followed, within the same change, by the return of an old violation.
  if (can_violate || (!feeds.empty() && (is_nested_write() || is_deferred(program->rule))))
    tracker->keep_baseline(start_of_change(), table);
}

}  // namespace

void before_copy(const CopyStmt* statement) {
  const auto is_freeze = [](const DefElem* option) { return strcmp(option->defname, "freeze") == 0; };
  if (std::ranges::none_of(pg::items<DefElem>(statement->options), is_freeze)) return;
  const Oid table =
      pg::call(RangeVarGetRelidExtended, statement->relation, AccessShareLock, RVR_MISSING_OK, nullptr, nullptr);
  // FREEZE needs a table that this transaction has created or truncated, and so holds exclusively.
  if (!OidIsValid(table) || !CheckRelationLockedByMe(pg::OpenRelation(table, NoLock).get(), AccessExclusiveLock, false))
    return;
  for (const Oid view : server::constraints_on(table)) {
    Tracker* tracker = tracker_of(view);
    const Program* program = tracker ? tracker->program() : nullptr;
    const bool is_active = program && SessionReplicationRole != SESSION_REPLICATION_ROLE_REPLICA &&
                           server::coverage_of(program->rule) == server::Coverage::enforced;
    if (is_active) tracker->keep_baseline(start_of_change(), table);
  }
}

}  // namespace icsimp::enforce

ICSIMP_FUNCTION(icsimp_before_truncate) {
  const auto* event = reinterpret_cast<TriggerData*>(fcinfo->context);
  if (!CALLED_AS_TRIGGER(fcinfo) || !TRIGGER_FIRED_BY_TRUNCATE(event->tg_event) ||
      !TRIGGER_FIRED_BEFORE(event->tg_event)) {
    throw icsimp::UserError("39P01", "icsimp.before_truncate() may only be called as a BEFORE TRUNCATE trigger");
  }
  const Oid table = RelationGetRelid(event->tg_relation);
  icsimp::enforce::before_truncate(icsimp::enforce::view_of(*event->tg_trigger, table), table);
  return PointerGetDatum(nullptr);
}
