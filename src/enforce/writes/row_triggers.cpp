// Logs each row as it is stored, after the user's BEFORE triggers and generated columns have had their say.
#include "enforce/writes/row_triggers.h"

#include "enforce/commit/transaction.h"
#include "enforce/probe/program_cache.h"
#include "enforce/writes/changed_rows.h"
#include "enforce/writes/row_pre_test.h"
#include "enforce/writes/running_writes.h"
#include "enforce/writes/statements.h"
#include "enforce/writes/totals_upkeep.h"
#include "pg/catalog.h"
#include "pg/nodes.h"

extern "C" {
#include <catalog/pg_trigger.h>
#include <commands/trigger.h>
}

namespace icsimp::enforce {
namespace {

using pg::call;

// One trigger in one statement.
struct Watch {
  Oid view;
  Relation relation;
  MemoryContext statement_memory;
  bool has_old;
  bool has_new;
  Oid table;
  bool keeps_totals;
};

// `read` gives the old or the new row, with at least so many columns.
template <typename Read>
void log_change(const Watch& watch, const Read& read) {
  Tracker* tracker = tracker_of(watch.view);
  Program* program = tracker ? tracker->program() : nullptr;
  if (!program) return;
  if (!watch.keeps_totals && is_inside_write() && is_noted_unchecked(running_write().start))
    tracker->note_checked(running_write().start);
  for (Feed& feed : program->feeds_of(RelationGetRelid(watch.relation))) {
    const std::size_t width = feed.columns.empty() ? 0 : std::ranges::max(feed.columns) + 1;
    const Row old_row = watch.has_old ? read(false, width) : Row{};
    const Row new_row = watch.has_new ? read(true, width) : Row{};
    if (program->rule.transition && feed.table == 0 && !watch.keeps_totals) {
      note_writer(watch.statement_memory);
      log_changed_row(*tracker, feed, old_row, new_row);
      continue;
    }
    if (watch.has_old && watch.has_new && !changes_feed(feed, watch.relation->rd_att, old_row, new_row)) continue;

    if (watch.keeps_totals) {
      if (watch.has_old) count_in_totals(*program, feed, old_row, -1);
      if (watch.has_new) count_in_totals(*program, feed, new_row, 1);
      continue;
    }
    note_writer(watch.statement_memory);
    tracker->open(start_of_change());
    const catalog::WatchedTable& watched = program->rule.tables[feed.table];
    if (program->rule.has_pre_tests()) tracker->note_pre_test(match_with_pre_test(*program, feed, old_row, new_row));
    if (watch.has_old && (watched.losses_matter || (watch.has_new && watched.updates_balance)))
      tracker->log(feed.table, logic::Direction::lost, feed.project(old_row));
    if (watch.has_new && (watched.gains_matter || watched.gains_may_fail))
      tracker->log(feed.table, logic::Direction::gained, feed.project(new_row));
  }
}

Datum evaluate_directly(ExprState* state, ExprContext* context, bool* is_null) {
  pg::entry([&] {
    log_change(*static_cast<Watch*>(state->evalfunc_private), [&](bool is_new, std::size_t width) {
      TupleTableSlot* slot = is_new ? context->ecxt_outertuple : context->ecxt_innertuple;
      if (static_cast<std::size_t>(slot->tts_nvalid) < width) call(slot_getsomeattrs, slot, static_cast<int>(width));
      return Row{slot->tts_values, slot->tts_isnull};
    });
  });
  *is_null = false;
  return BoolGetDatum(false);
}

bool is_logging_trigger(const Trigger& trigger) {
  return trigger.tgqual && TRIGGER_FOR_ROW(trigger.tgtype) && TRIGGER_FOR_AFTER(trigger.tgtype) &&
         !OidIsValid(trigger.tgconstraint);
}

// Only a BEFORE trigger or a generated column can change what the statement does not assign.
bool is_unrelated_update(Oid view, ResultRelInfo* target, EState* state) {
  const TupleConstr* constraints = target->ri_RelationDesc->rd_att->constr;
  if (target->ri_TrigDesc->trig_update_before_row || (constraints && constraints->has_generated_stored)) return false;
  const Bitmapset* assigned = call(ExecGetUpdatedCols, target, state);
  const ProgramPtr program = assigned ? program_of(view) : nullptr;
  return program &&
         std::ranges::none_of(program->feeds_of(RelationGetRelid(target->ri_RelationDesc)), [&](const Feed& feed) {
           if (program->rule.transition && feed.table == 0) return program->rule.declaration.events.updates;
           return std::ranges::any_of(feed.columns, [&](std::size_t column) {
             return bms_is_member(static_cast<int>(column) + 1 - FirstLowInvalidHeapAttributeNumber, assigned);
           });
         });
}

// In the statement's own copy. With no such trigger left, the server does not fetch the old row.
void switch_off(TriggerDesc& triggers, int position) {
  triggers.triggers[position].tgenabled = TRIGGER_DISABLED;
  triggers.trig_update_after_row =
      std::any_of(triggers.triggers, triggers.triggers + triggers.numtriggers, [](const Trigger& trigger) {
        return trigger.tgenabled != TRIGGER_DISABLED &&
               TRIGGER_TYPE_MATCHES(trigger.tgtype, TRIGGER_TYPE_ROW, TRIGGER_TYPE_AFTER, TRIGGER_TYPE_UPDATE);
      });
}

// Called by hand, these functions would let a role probe tables that it cannot read.
[[noreturn]] void refuse_call() {
  throw UserError("39P01", "this function may only be called by a trigger that icsimp created");
}

void require_own_trigger(const Watch& watch) {
  const TriggerDesc* triggers = watch.relation->trigdesc;
  const bool is_writing = triggers && CheckRelationLockedByMe(watch.relation, RowExclusiveLock, true);
  for (int i = 0; is_writing && i < watch.relation->trigdesc->numtriggers; ++i) {
    const Trigger trigger = watch.relation->trigdesc->triggers[i];
    if (is_logging_trigger(trigger) && view_of(trigger, RelationGetRelid(watch.relation)) == watch.view) return;
  }
  refuse_call();
}

bool is_trigger_row(const Node* call_expr, int position) {
  if (!call_expr || !IsA(call_expr, FuncExpr)) return false;
  const auto* argument = static_cast<Node*>(list_nth(reinterpret_cast<const FuncExpr*>(call_expr)->args, position));
  if (!IsA(argument, Var)) return false;
  const auto* row = reinterpret_cast<const Var*>(argument);
  return row->varattno == 0 && (row->varno == INNER_VAR || row->varno == OUTER_VAR);
}

// The EXCLUDED row of ON CONFLICT looks like a trigger's, but is evaluated in other memory.
bool is_in_when_clause() {
  const EState* statement = statement_of_trigger();
  const ExprContext* context = statement ? statement->es_per_tuple_exprcontext : nullptr;
  return context && context->ecxt_per_tuple_memory == CurrentMemoryContext;
}

// The WHEN clause as written, for COPY, for rows routed to a partition, and in a session's first statement.
Datum log_records(FunctionCallInfo fcinfo, bool has_old, bool has_new, bool for_totals = false) {
  const int last = PG_NARGS() - 1;
  if (!is_trigger_row(fcinfo->flinfo->fn_expr, 1) || !is_trigger_row(fcinfo->flinfo->fn_expr, last)) {
    refuse_call();
  }
  auto* watch = static_cast<Watch*>(fcinfo->flinfo->fn_extra);
  if (!watch) {
    if (!is_in_when_clause()) refuse_call();
    const Oid table = call([&] { return get_typ_typrelid(get_fn_expr_argtype(fcinfo->flinfo, 1)); });
    if (!OidIsValid(table) || get_fn_expr_argtype(fcinfo->flinfo, 1) != get_fn_expr_argtype(fcinfo->flinfo, last)) {
      refuse_call();
    }
    const pg::OpenRelation relation(table, AccessShareLock);
    watch = static_cast<Watch*>(call(MemoryContextAlloc, fcinfo->flinfo->fn_mcxt, sizeof(Watch)));
    *watch = {PG_GETARG_OID(0), relation.get(), fcinfo->flinfo->fn_mcxt, has_old, has_new, table, for_totals};
    require_own_trigger(*watch);
    fcinfo->flinfo->fn_extra = watch;
  }
  const pg::OpenRelation relation(watch->table, NoLock);
  watch->relation = relation.get();
  log_change(*watch, [&](bool is_new, std::size_t /*width*/) {
    return call([&] {
      HeapTupleData tuple{};
      tuple.t_data = PG_GETARG_HEAPTUPLEHEADER(is_new ? last : 1);
      tuple.t_len = HeapTupleHeaderGetDatumLength(tuple.t_data);
      auto* values = static_cast<Datum*>(palloc(sizeof(Datum) * relation->rd_att->natts));
      auto* nulls = static_cast<bool*>(palloc(sizeof(bool) * relation->rd_att->natts));
      heap_deform_tuple(&tuple, relation->rd_att, values, nulls);
      return Row{values, nulls};
    });
  });
  return BoolGetDatum(false);
}

}  // namespace

bool changes_feed(const Feed& feed, TupleDesc layout, Row old_row, Row new_row) {
  return std::ranges::any_of(feed.columns, [&](std::size_t column) {
    return !are_identical(old_row, new_row, column, *TupleDescAttr(layout, column));
  });
}

void shorten_row_triggers(EState* state) {
  for (int i = 0; i < list_length(state->es_opened_result_relations); ++i) {
    auto* target = static_cast<ResultRelInfo*>(list_nth(state->es_opened_result_relations, i));
    for (int at = 0; target->ri_TrigDesc && at < target->ri_TrigDesc->numtriggers; ++at) {
      const Trigger& trigger = target->ri_TrigDesc->triggers[at];
      const int events = trigger.tgtype & (TRIGGER_TYPE_INSERT | TRIGGER_TYPE_UPDATE | TRIGGER_TYPE_DELETE);
      if (trigger.tgenabled == TRIGGER_DISABLED || !is_logging_trigger(trigger) || (events & (events - 1)) != 0 ||
          target->ri_TrigWhenExprs[at])
        continue;
      const Oid table = RelationGetRelid(target->ri_RelationDesc);
      const Oid view = view_of(trigger, table);
      if (!OidIsValid(view)) continue;
      if (events == TRIGGER_TYPE_UPDATE && is_unrelated_update(view, target, state)) {
        switch_off(*target->ri_TrigDesc, at);
        continue;
      }
      const bool for_totals = keeps_totals(trigger, table);
      const pg::InContext memory(state->es_query_cxt);
      call([&] {
        auto* watch = static_cast<Watch*>(palloc(sizeof(Watch)));
        *watch = {view,
                  target->ri_RelationDesc,
                  state->es_query_cxt,
                  events != TRIGGER_TYPE_INSERT,
                  events != TRIGGER_TYPE_DELETE,
                  table,
                  for_totals};
        ExprState* condition = makeNode(ExprState);
        condition->flags = EEO_FLAG_IS_QUAL;
        condition->evalfunc = evaluate_directly;
        condition->evalfunc_private = watch;
        target->ri_TrigWhenExprs[at] = condition;
      });
    }
  }
}

}  // namespace icsimp::enforce

ICSIMP_FUNCTION(icsimp_inserted) { return icsimp::enforce::log_records(fcinfo, false, true); }

ICSIMP_FUNCTION(icsimp_updated) { return icsimp::enforce::log_records(fcinfo, true, true); }

ICSIMP_FUNCTION(icsimp_deleted) { return icsimp::enforce::log_records(fcinfo, true, false); }

ICSIMP_FUNCTION(icsimp_added) { return icsimp::enforce::log_records(fcinfo, false, true, true); }
ICSIMP_FUNCTION(icsimp_moved) { return icsimp::enforce::log_records(fcinfo, true, true, true); }
ICSIMP_FUNCTION(icsimp_subtracted) { return icsimp::enforce::log_records(fcinfo, true, false, true); }

// The body of the triggers whose work is done elsewhere.
ICSIMP_FUNCTION(icsimp_do_nothing) {
  if (!CALLED_AS_TRIGGER(fcinfo)) throw icsimp::UserError("39P01", "this function may only be called as a trigger");
  const auto* event = reinterpret_cast<TriggerData*>(fcinfo->context);
  return PointerGetDatum(event->tg_newtuple ? event->tg_newtuple : event->tg_trigtuple);
}
