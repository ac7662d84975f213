#include "enforce/writes/changed_rows.h"

#include "catalog/circumstances.h"
#include "catalog/roles/evaluation.h"
#include "enforce/judge/rejection.h"
#include "enforce/judge/transitions.h"
#include "enforce/monitor/warnings.h"
#include "enforce/writes/running_writes.h"
#include "enforce/writes/statements.h"
#include "pg/catalog.h"

extern "C" {
#include <access/tableam.h>
#include <utils/datum.h>
}

namespace icsimp::enforce {
namespace {

using catalog::Circumstance;
using pg::call;

// The first half of an update that moves a row to another partition. The executor resets the memory that holds it
// before it goes on to the next row, so only the second half can find it.
struct Departure {
  MemoryContextCallback on_reset;
  MemoryContext row_memory;
  Oid view;
  RowLog::Mark before;
  Datum* values;
  bool* nulls;
};
auto& departures = *new std::vector<Departure*>;

// The feed has the columns of the old row, and then the same again for the new one.
void fill_half(Feed& feed, bool is_new, Row stored) {
  const std::size_t width = feed.columns.size() / 2;
  for (std::size_t i = is_new ? width : 0; i < (is_new ? 2 * width : width); ++i) {
    feed.buffer.nulls()[i] = true;
    if (stored.values) feed.buffer.set(i, stored, feed.columns[i]);
  }
}

void set(Feed& feed, Circumstance which, Datum value) {
  feed.buffer.values()[feed.columns.size() + static_cast<std::size_t>(which)] = value;
}

void fill_circumstances(Feed& feed, const catalog::Rule& rule, bool has_old, bool has_new) {
  set(feed, Circumstance::trigger_depth, Int32GetDatum(trigger_depth()));
  set(feed, Circumstance::statement_time, TimestampTzGetDatum(GetCurrentStatementStartTimestamp()));
  set(feed, Circumstance::command, ObjectIdGetDatum(start_of_change(rule.view)));
  set(feed, Circumstance::writer, ObjectIdGetDatum(GetUserId()));
  set(feed, Circumstance::session_user, ObjectIdGetDatum(GetSessionUserId()));
  set(feed, Circumstance::settings, rule.runs_as_writer() ? catalog::custom_settings() : 0);
  feed.buffer.nulls()[feed.columns.size() + static_cast<std::size_t>(Circumstance::settings)] = !rule.runs_as_writer();
  set(feed, Circumstance::has_old, BoolGetDatum(has_old));
  set(feed, Circumstance::has_new, BoolGetDatum(has_new));
}

// The server marks the stored row, which a WHEN clause has as its inner tuple.
bool is_moving_to_another_partition() {
  const EState* statement = statement_of_trigger();
  const ExprContext* context = statement ? statement->es_per_tuple_exprcontext : nullptr;
  TupleTableSlot* slot = context ? context->ecxt_innertuple : nullptr;
  if (!slot || !TTS_IS_BUFFERTUPLE(slot)) return false;
  const HeapTupleData* stored = reinterpret_cast<BufferHeapTupleTableSlot*>(slot)->base.tuple;
  return stored && HeapTupleHeaderIndicatesMovedPartitions(stored->t_data);
}

void note_departure(const Tracker& tracker, Feed& feed, TupleDesc layout) {
  const std::size_t width = feed.columns.size() / 2;
  Departure* departure = call([&] {
    auto* made = static_cast<Departure*>(palloc(sizeof(Departure)));
    *made = {{[](void* gone) { std::erase(departures, gone); }, made, nullptr},
             CurrentMemoryContext,
             tracker.view(),
             tracker.end_of_deletes(),
             static_cast<Datum*>(palloc0(sizeof(Datum) * width)),
             static_cast<bool*>(palloc(width))};
    for (std::size_t i = 0; i < width; ++i) {
      const FormData_pg_attribute* column = TupleDescAttr(layout, i);
      made->nulls[i] = feed.buffer.nulls()[i];
      if (!made->nulls[i]) made->values[i] = datumCopy(feed.buffer.values()[i], column->attbyval, column->attlen);
    }
    MemoryContextRegisterResetCallback(CurrentMemoryContext, &made->on_reset);
    return made;
  });
  departures.push_back(departure);
}

// Returns whether the inserted row is the second half of an update.
bool join_departure(Tracker& tracker, Feed& feed, bool was_logged) {
  const auto found = std::ranges::find_if(departures, [&](const Departure* each) {
    return each->row_memory == CurrentMemoryContext && each->view == tracker.view();
  });
  if (found == departures.end()) return false;
  for (std::size_t i = 0; i < feed.columns.size() / 2; ++i) feed.buffer.set(i, {(*found)->values, (*found)->nulls}, i);
  if (was_logged) tracker.take_back_delete((*found)->before);
  departures.erase(found);
  return true;
}

void for_each_stored_row(Oid relation, const std::function<void(Row)>& action) {
  const pg::OpenRelation table(relation, AccessShareLock);
  TupleTableSlot* slot = call(table_slot_create, table.get(), nullptr);
  Snapshot now = call(RegisterSnapshot, push_state(call(GetLatestSnapshot), after_current_command()));
  pop_state();
  TableScanDesc scan = call(table_beginscan, table.get(), now, 0, nullptr);
  while (call(table_scan_getnextslot, scan, ForwardScanDirection, slot)) {
    pg::check_for_interrupts();
    action(row_of(slot));
  }
  call(table_endscan, scan);
  call(ExecDropSingleTupleTableSlot, slot);
  call(UnregisterSnapshot, now);
}

void judge_stored_rows(Tracker& tracker, Oid table, const std::vector<Oid>& relations, logic::Direction direction,
                       int depth) {
  if (!tracker.conclude_changes()) return;
  const ProgramPtr program = tracker.known_program();
  const catalog::WatchedTable& changes = program->rule.tables.front();
  if (!changes.matters(direction) || std::ranges::count(changes.members, table) == 0) return;
  const bool is_gained = direction == logic::Direction::gained;
  for (const Oid relation : relations) {
    // The server is about to refuse a child that has other columns.
    std::optional<Feed> feed = program->feed_into(changes, relation);
    if (!feed || call(get_rel_relkind, relation) != RELKIND_RELATION) continue;
    fill_half(*feed, !is_gained, {});
    fill_circumstances(*feed, program->rule, !is_gained, is_gained);
    set(*feed, Circumstance::trigger_depth, Int32GetDatum(depth));
    judge_changes(*program, [&](const RowAction& action) {
      for_each_stored_row(relation, [&](Row stored) {
        fill_half(*feed, is_gained, stored);
        action(feed->buffer.row());
      });
    });
  }
}

}  // namespace

void log_changed_row(Tracker& tracker, Feed& feed, Row old_row, Row new_row) {
  const catalog::Rule& rule = tracker.known_rule();
  const Events events = rule.declaration.events;
  const bool has_new = new_row.values != nullptr;
  bool has_old = old_row.values != nullptr;
  fill_half(feed, false, old_row);
  fill_half(feed, true, new_row);
  if (!has_new && is_moving_to_another_partition())
    note_departure(tracker, feed, tracker.known_program()->log_layouts[0]);
  if (!has_old) has_old = join_departure(tracker, feed, events.deletes);
  if (!events.include(has_old, has_new)) return;
  tracker.require_state_before(start_of_change(rule.view));
  tracker.open(start_of_change(rule.view));
  fill_circumstances(feed, rule, has_old, has_new);
  tracker.log(feed.table, has_new ? logic::Direction::gained : logic::Direction::lost, feed.buffer.row());
}

void judge_all_rows(Tracker& tracker, Oid table, const std::vector<Oid>& relations, logic::Direction direction,
                    int depth, bool fires_triggers) {
  tracker.require_state_before(start_of_change(tracker.view()));
  ++usage_of(tracker.view()).checks;
  tracker.check([&] {
    catalog::require_safe_stand_in(tracker.known_rule(), fires_triggers);
    judge_stored_rows(tracker, table, relations, direction, depth);
  });
  tell_number_of_warnings(tracker.view());
}

}  // namespace icsimp::enforce
