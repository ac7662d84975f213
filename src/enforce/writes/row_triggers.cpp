// Logs each row as it is stored, after the user's BEFORE triggers and generated columns have had their say.
#include "enforce/writes/row_triggers.h"

#include "enforce/commit/transaction.h"
#include "enforce/probe/program_cache.h"
#include "enforce/totals/pending_totals.h"
#include "enforce/writes/changed_rows.h"
#include "enforce/writes/lost_state.h"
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
  Oid table;
  bool keeps_totals;
};

// `read` gives the old or the new row, with at least so many columns.
template <typename Read>
void log_change(const Watch& watch, bool has_old, bool has_new, const Read& read) {
  if (has_new && claim_unprepared_copy()) catch_up_with_copy(watch.relation);
  Tracker* tracker = tracker_of(watch.view);
  Program* program = tracker ? tracker->program() : nullptr;
  if (!program && watch.keeps_totals) lose_totals(watch.view);
  if (!program) return;
  if (!watch.keeps_totals && is_inside_write() && is_noted_unchecked(running_write().start))
    tracker->note_checked(running_write().start);
  for (Feed& feed : program->feeds_of(RelationGetRelid(watch.relation))) {
    const std::size_t width = feed.columns.empty() ? 0 : std::ranges::max(feed.columns) + 1;
    const Row old_row = has_old ? read(false, width) : Row{};
    const Row new_row = has_new ? read(true, width) : Row{};
    if (program->rule.transition && feed.table == 0 && !watch.keeps_totals) {
      note_writer(watch.statement_memory);
      log_changed_row(*tracker, feed, old_row, new_row);
      continue;
    }
    if (has_old && has_new && !changes_feed(feed, watch.relation->rd_att, old_row, new_row)) continue;

    if (watch.keeps_totals) {
      if (has_old) count_in_totals(*program, feed, old_row, -1);
      if (has_new) count_in_totals(*program, feed, new_row, 1);
      continue;
    }
    note_writer(watch.statement_memory);
    tracker->open(start_of_change(tracker->view()));
    const catalog::WatchedTable& watched = program->rule.tables[feed.table];
    if (program->rule.has_pre_tests()) tracker->note_pre_test(match_with_pre_test(*program, feed, old_row, new_row));
    if (has_old && (watched.losses_matter || (has_new && watched.updates_balance)))
      tracker->log(feed.table, logic::Direction::lost, feed.project(old_row));
    if (has_new && (watched.gains_matter || watched.gains_may_fail))
      tracker->log(feed.table, logic::Direction::gained, feed.project(new_row));
  }
}

// The context of a WHEN clause has the old row as its inner tuple, and the new one as its outer.
void log_slots(const ExprState& condition, const ExprContext& context) {
  TupleTableSlot* old_row = context.ecxt_innertuple;
  TupleTableSlot* new_row = context.ecxt_outertuple;
  log_change(*static_cast<Watch*>(condition.evalfunc_private), old_row != nullptr, new_row != nullptr,
             [&](bool is_new, std::size_t width) {
               TupleTableSlot* slot = is_new ? new_row : old_row;
               if (static_cast<std::size_t>(slot->tts_nvalid) < width)
                 call(slot_getsomeattrs, slot, static_cast<int>(width));
               return Row{slot->tts_values, slot->tts_isnull};
             });
}

Datum evaluate_directly(ExprState* state, ExprContext* context, bool* is_null) {
  pg::entry([&] { log_slots(*state, *context); });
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
void skip_updates(TriggerDesc& triggers, int position) {
  triggers.triggers[position].tgtype &= ~TRIGGER_TYPE_UPDATE;
  triggers.trig_update_after_row =
      std::any_of(triggers.triggers, triggers.triggers + triggers.numtriggers, [](const Trigger& trigger) {
        return trigger.tgenabled != TRIGGER_DISABLED &&
               TRIGGER_TYPE_MATCHES(trigger.tgtype, TRIGGER_TYPE_ROW, TRIGGER_TYPE_AFTER, TRIGGER_TYPE_UPDATE);
      });
}

// InvalidOid unless it is one of ours.
Oid view_logged_by(const ResultRelInfo& target, int position) {
  const Trigger& trigger = target.ri_TrigDesc->triggers[position];
  return is_logging_trigger(trigger) ? view_of(trigger, RelationGetRelid(target.ri_RelationDesc)) : InvalidOid;
}

void call_directly(EState* state, ResultRelInfo* target, int position, Oid view) {
  const Oid table = RelationGetRelid(target->ri_RelationDesc);
  const bool for_totals = keeps_totals(target->ri_TrigDesc->triggers[position], table);
  const pg::InContext memory(state->es_query_cxt);
  call([&] {
    auto* watch = static_cast<Watch*>(palloc(sizeof(Watch)));
    *watch = {view, target->ri_RelationDesc, state->es_query_cxt, table, for_totals};
    ExprState* condition = makeNode(ExprState);
    condition->flags = EEO_FLAG_IS_QUAL;
    condition->evalfunc = evaluate_directly;
    condition->evalfunc_private = watch;
    target->ri_TrigWhenExprs[position] = condition;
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

bool is_only_call(const ExprState* condition, const Node* function) {
  const auto* parts = condition ? reinterpret_cast<const List*>(condition->expr) : nullptr;
  return parts && IsA(parts, List) && list_length(parts) == 1 && linitial(parts) == function;
}

// The WHEN clause as written runs for COPY, for rows routed to a partition, and in a session's first statement.
// It finds its trigger, and has later rows skip it.
Datum log_first_row(FunctionCallInfo fcinfo) {
  if (!is_in_when_clause() || !fcinfo->flinfo) refuse_call();
  EState* state = statement_of_trigger();
  for (const List* targets : {state->es_tuple_routing_result_relations, state->es_opened_result_relations}) {
    for (int i = list_length(targets) - 1; i >= 0; --i) {
      auto* target = static_cast<ResultRelInfo*>(list_nth(targets, i));
      for (int at = 0; target->ri_TrigDesc && at < target->ri_TrigDesc->numtriggers; ++at) {
        if (!is_only_call(target->ri_TrigWhenExprs[at], fcinfo->flinfo->fn_expr)) continue;
        const Oid view = view_logged_by(*target, at);
        if (!OidIsValid(view)) refuse_call();
        call_directly(state, target, at, view);
        log_slots(*target->ri_TrigWhenExprs[at], *state->es_per_tuple_exprcontext);
        return BoolGetDatum(false);
      }
    }
  }
  refuse_call();
}

// The same for the triggers of release 1.0, which pass their rows as arguments.
Datum log_records(FunctionCallInfo fcinfo, bool has_old, bool has_new) {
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
    *watch = {PG_GETARG_OID(0), relation.get(), fcinfo->flinfo->fn_mcxt, table, false};
    require_own_trigger(*watch);
    fcinfo->flinfo->fn_extra = watch;
  }
  const pg::OpenRelation relation(watch->table, NoLock);
  watch->relation = relation.get();
  log_change(*watch, has_old, has_new, [&](bool is_new, std::size_t /*width*/) {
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
      if (trigger.tgenabled == TRIGGER_DISABLED || target->ri_TrigWhenExprs[at]) continue;
      const Oid view = view_logged_by(*target, at);
      if (!OidIsValid(view)) continue;
      if (TRIGGER_FOR_UPDATE(trigger.tgtype) && is_unrelated_update(view, target, state))
        skip_updates(*target->ri_TrigDesc, at);
      call_directly(state, target, at, view);
    }
  }
}

}  // namespace icsimp::enforce

ICSIMP_FUNCTION(icsimp_inserted) { return icsimp::enforce::log_records(fcinfo, false, true); }

ICSIMP_FUNCTION(icsimp_updated) { return icsimp::enforce::log_records(fcinfo, true, true); }

ICSIMP_FUNCTION(icsimp_deleted) { return icsimp::enforce::log_records(fcinfo, true, false); }

ICSIMP_FUNCTION(icsimp_written) { return icsimp::enforce::log_first_row(fcinfo); }

// The body of the triggers whose work is done elsewhere.
ICSIMP_FUNCTION(icsimp_do_nothing) {
  if (!CALLED_AS_TRIGGER(fcinfo)) throw icsimp::UserError("39P01", "this function may only be called as a trigger");
  const auto* event = reinterpret_cast<TriggerData*>(fcinfo->context);
  return PointerGetDatum(event->tg_newtuple ? event->tg_newtuple : event->tg_trigtuple);
}
