// No snapshot shows the state before a TRUNCATE or a COPY FREEZE, so the violations before them are copied.
#include "enforce/writes/lost_state.h"

#include "catalog/table_locks.h"
#include "catalog/triggers.h"
#include "enforce/commit/transaction.h"
#include "enforce/judge/copies.h"
#include "enforce/monitor/warnings.h"
#include "enforce/probe/program_cache.h"
#include "enforce/writes/changed_rows.h"
#include "enforce/writes/running_writes.h"
#include "enforce/writes/statements.h"
#include "enforce/writes/totals_upkeep.h"
#include "pg/catalog.h"
#include "pg/nodes.h"
#include "pg/subtransaction.h"

extern "C" {
#include <access/heapam.h>
#include <catalog/pg_trigger.h>
#include <commands/trigger.h>
#include <storage/bufmgr.h>
}

namespace icsimp::enforce {
namespace {

using pg::call;

struct JudgedTable {
  Oid view;
  Oid table;
  Oid file;
  SubTransactionId subtransaction;
  int depth;
  bool had_pages;
};
auto& judged_tables = *new std::vector<JudgedTable>;

std::vector<Oid> tables_being_truncated(Oid table) {
  const EState* statement = statement_of_trigger();
  if (!statement || statement->es_plannedstmt) return {table};
  std::vector<Oid> tables;
  for (const ResultRelInfo* target : pg::items<ResultRelInfo>(statement->es_opened_result_relations))
    tables.push_back(RelationGetRelid(target->ri_RelationDesc));
  return tables;
}

// The server has locked the tables before any trigger fires. Whoever has the turn may need to read them, so readers are
// let in while this statement waits. Nothing has been truncated yet, and writers and DDL stay out.
void wait_for_turns(Oid table) {
  const std::vector<Oid> tables = tables_being_truncated(table);
  std::set<Oid> views;
  for (const Oid each : tables) std::ranges::copy(catalog::constraints_on(each), std::inserter(views, views.end()));
  std::erase_if(views, only_warns);
  pg::TableLocks locks = catalog::turns_of(views);
  if (!pg::try_locks(locks)) return;
  for (const Oid each : tables) {
    call(LockRelationOid, each, ExclusiveLock);
    call(UnlockRelationOid, each, AccessExclusiveLock);
    locks.push_back({each, AccessExclusiveLock});
  }
  pg::lock_together(locks);
}

// Such a trigger may write, before or after the tables are emptied, and that is a part of the same change.
bool has_other_triggers(Oid table) {
  return std::ranges::any_of(tables_being_truncated(table), [](Oid id) {
    const pg::OpenRelation relation(id, NoLock);
    for (int i = 0; relation->trigdesc && i < relation->trigdesc->numtriggers; ++i) {
      const Trigger other = relation->trigdesc->triggers[i];
      if (TRIGGER_FOR_TRUNCATE(other.tgtype) && other.tgenabled != TRIGGER_DISABLED && !catalog::is_ours(other.tgfoid))
        return true;
    }
    return false;
  });
}

void before_truncate(Oid view, Oid table) {
  if (!OidIsValid(view)) return;
  lose_totals_of(table);
  const bool is_alone = !has_other_triggers(table);
  if (is_alone && is_whole_transaction(CMDTAG_TRUNCATE_TABLE) && !catalog::watches(view, table, catalog::Duty::deleted))
    return;
  if (!only_warns(view) && !pg::holds(catalog::turns_of({view}).front())) wait_for_turns(table);
  const bool has_pages = pg::pages_of(table) > 0;
  if (is_alone && !has_pages) return;
  Tracker* tracker = tracker_of(view);
  Program* program = tracker ? tracker->program() : nullptr;
  if (!program || program->feeds_of(table).empty()) return;
  if (program->rule.transition) {
    const bool has_say = program->rule.declaration.events.deletes && !program->rule.only_warns() &&
                         std::ranges::count(program->rule.tables.front().members, table) > 0;
    judge_all_rows(*tracker, table, {table}, logic::Direction::lost, trigger_depth() - 1, true);
    if (has_say && !is_alone)
      judged_tables.push_back(
          {view, table, pg::file_of(table), GetCurrentSubTransactionId(), trigger_depth(), has_pages});
    return;
  }
  const bool can_violate = std::ranges::any_of(
      program->feeds_of(table), [&](const Feed& feed) { return program->rule.tables[feed.table].losses_matter; });
  // Even a harmless one may be followed, within the same change, by the return of an old violation.
  if (can_violate || !is_alone || is_nested_write() || tracker->has_pending() || is_deferred(program->rule)) {
    tracker->keep_baseline(start_of_change(view), table);
  } else {
    tracker->secure();
  }
}

// Frozen rows would show in the state before their own statement.
void refuse_freezing_into_subquery(Tracker& tracker, Oid table) {
  Program* program = tracker.program();
  if (!program || !program->rule.transition || !program->rule.declaration.events.inserts) return;
  const std::vector<Feed>& feeds = program->feeds_of(table);
  if (feeds.size() < 2 || feeds[0].table != 0) return;
  refuse(program->rule, UserError(sqlstate::feature_not_supported,
                                  "constraint \"" + program->rule.name +
                                      "\" cannot check COPY FREEZE into a table that its subqueries read",
                                  "Leave FREEZE out."));
}

void before_freezing(Oid table) {
  for (const Oid view : catalog::constraints_on(table)) {
    Tracker* tracker = tracker_of(view);
    if (!tracker) continue;
    if (catalog::watches(view, table, catalog::Duty::inserted)) {
      refuse_freezing_into_subquery(*tracker, table);
      tracker->keep_baseline(start_of_change(view), table);
    } else if (tracker->may_miss_writes()) {
      tracker->begin_unchecked(running_write().identity);
    } else {
      tracker->secure();
    }
  }
}

// A frozen row keeps the number of the command that stored it. InvalidCommandId for any other row.
CommandId command_that_froze(HeapTuple row) {
  return HeapTupleHeaderXminFrozen(row->t_data) ? HeapTupleHeaderGetRawCommandId(row->t_data) : InvalidCommandId;
}

// A WHEN clause has the new row as its outer tuple.
CommandId command_that_froze_new_row(Relation table) {
  if (table->rd_tableam != GetHeapamTableAmRoutine()) return InvalidCommandId;
  HeapTupleData row{};
  row.t_self = statement_of_trigger()->es_per_tuple_exprcontext->ecxt_outertuple->tts_tid;
  Buffer page = InvalidBuffer;
  if (!call(heap_fetch, table, SnapshotAny, &row, &page, false)) return InvalidCommandId;
  const CommandId command = command_that_froze(&row);
  call(ReleaseBuffer, page);
  return command;
}

std::vector<ItemPointerData> rows_frozen_by(Relation table, CommandId command) {
  std::vector<ItemPointerData> rows;
  TableScanDesc scan = call(table_beginscan, table, SnapshotSelf, 0, nullptr);
  while (HeapTuple row = call(heap_getnext, scan, ForwardScanDirection)) {
    if (command_that_froze(row) == command) rows.push_back(row->t_self);
  }
  call(table_endscan, scan);
  return rows;
}

// Every snapshot shows frozen rows. So an earlier command deletes them, in a subtransaction that is undone.
BaselinePtr copy_before_freeze(Program& program, Relation table, std::span<ItemPointerData> frozen, CommandId start) {
  BaselinePtr copy;
  const std::optional<pg::Error> error = pg::in_subtransaction(pg::Outcome::undo, [&] {
    TM_FailureData failure{};
    for (ItemPointerData& row : frozen)
      call(heap_delete, table, &row, start - 1, InvalidSnapshot, true, &failure, false);
    copy = copy_tolerated(program, {.start = start});
  });
  if (error) throw pg::Error(*error);
  return copy;
}

}  // namespace

std::vector<std::pair<Oid, Oid>> judged_before_truncate() {
  // A table that is new in this subtransaction keeps its file.
  std::erase_if(judged_tables, [](const JudgedTable& each) {
    return pg::file_of(each.table) != each.file || trigger_depth() < each.depth ||
           (each.had_pages && pg::pages_of(each.table) == 0);
  });
  std::vector<std::pair<Oid, Oid>> found;
  found.reserve(judged_tables.size());
  for (const JudgedTable& each : judged_tables) found.emplace_back(each.view, each.table);
  return found;
}

bool awaits_truncate() { return !judged_tables.empty(); }

void forget_truncates(SubTransactionId aborted) {
  std::erase_if(judged_tables, [&](const JudgedTable& each) { return each.subtransaction >= aborted; });
}

void before_copy(const CopyStmt* statement) {
  const auto is_freeze = [](const DefElem* option) { return strcmp(option->defname, "freeze") == 0; };
  if (std::ranges::none_of(pg::items<DefElem>(statement->options), is_freeze)) return;
  const Oid table = pg::find_relation(statement->relation);
  // FREEZE needs a table that this transaction has created or truncated, and so holds exclusively.
  if (OidIsValid(table) && pg::holds({table, AccessExclusiveLock})) before_freezing(table);
}

void catch_up_with_copy(Relation table) {
  const CommandId start = command_that_froze_new_row(table);
  if (start == InvalidCommandId) return;
  const pg::Scratch scratch;
  std::vector<ItemPointerData> frozen = rows_frozen_by(table, start);
  before_freezing(RelationGetRelid(table));
  for (const Oid view : catalog::constraints_on(RelationGetRelid(table))) {
    Tracker* tracker = existing_tracker_of(view);
    if (!tracker || !tracker->has_baseline()) continue;
    tracker->check([&] {
      if (Program* program = tracker->locked_program())
        tracker->replace_baseline(copy_before_freeze(*program, table, frozen, start));
    });
  }
}

void before_truncating(Oid table) {
  lose_totals_of(table);
  if (!has_work() || !is_inside_write()) return;
  for (const Oid view : catalog::constraints_on(table)) {
    Tracker* tracker = existing_tracker_of(view);
    if (!tracker || !tracker->has_work() || catalog::watches(view, table, catalog::Duty::truncate)) continue;
    catalog::take_turns({view}, {{table, AccessExclusiveLock}});
    if (pg::pages_of(table) > 0) tracker->begin_unchecked(running_write().identity);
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
