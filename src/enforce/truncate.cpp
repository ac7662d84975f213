// TRUNCATE leaves no old rows for a snapshot to see, so the violations before it are copied.
#include "enforce/program_cache.h"
#include "enforce/statements.h"
#include "enforce/transaction.h"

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
  const bool change_goes_on = server::can_be_deferred(program->rule.declaration.timing) || is_nested_write();
  if (can_violate || (change_goes_on && !feeds.empty())) tracker->keep_baseline(start_of_change(), table);
}

}  // namespace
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
