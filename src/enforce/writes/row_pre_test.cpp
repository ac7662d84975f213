// The BEFORE ROW trigger of timing 'row'. The post-test still runs when the statement ends, unless each row was stored
// as it was tested.
#include "enforce/writes/row_pre_test.h"

#include "enforce/judge/pre_test.h"
#include "enforce/judge/rejection.h"
#include "enforce/probe/partition_locks.h"
#include "enforce/probe/program_cache.h"
#include "enforce/writes/row_triggers.h"
#include "enforce/writes/running_writes.h"
#include "enforce/writes/statements.h"
#include "pg/nodes.h"

extern "C" {
#include <catalog/pg_trigger.h>
#include <commands/trigger.h>
#include <rewrite/rewriteHandler.h>
#include <storage/proc.h>
}

namespace icsimp::enforce {
namespace {

using pg::call;

// Names a command of this backend.
using CommandKey = std::pair<TransactionId, CommandId>;
CommandKey current_command() { return {GetTopTransactionIdIfAny(), GetActiveSnapshot()->curcid}; }

struct TestedRow {
  CommandKey command;
  CommandId next_command;  // any write from a trigger moves it on
  std::size_t table;
  std::string old_image;
  std::string new_image;
  PreTestResult result;
};

// An update that moves a row to another partition goes on to fire the DELETE and INSERT triggers.
struct LastUpdate {
  CommandKey command;
  Oid table = InvalidOid;
  ItemPointerData row{};
  bool is_moving = false;
};

auto& tested_rows = *new std::map<Oid, TestedRow>;
auto& last_updates = *new std::map<Oid, LastUpdate>;

std::string image_of(const Program& program, Feed& feed, Row stored) {
  if (!stored.values) return "";
  TupleDesc layout = program.log_layouts[feed.table];
  const Row row = feed.project(stored);
  MinimalTuple tuple = call([&] {
    auto* values = static_cast<Datum*>(palloc(sizeof(Datum) * layout->natts));
    for (int i = 0; i < layout->natts; ++i) {
      const bool is_varlena = !row.nulls[i] && TupleDescAttr(layout, i)->attlen == -1;
      values[i] = is_varlena ? PointerGetDatum(PG_DETOAST_DATUM(row.values[i])) : row.values[i];
    }
    return pg::minimal_tuple(layout, values, const_cast<bool*>(row.nulls));
  });
  return {reinterpret_cast<const char*>(tuple), tuple->t_len};
}

bool is_part_of_move(Oid view, const TriggerData& event) {
  LastUpdate& last = last_updates[view];
  const Oid table = RelationGetRelid(event.tg_relation);
  if (TRIGGER_FIRED_BY_UPDATE(event.tg_event)) {
    last = {current_command(), table, event.tg_trigslot->tts_tid, false};
    return false;
  }
  if (last.command != current_command()) return false;
  if (TRIGGER_FIRED_BY_DELETE(event.tg_event)) {
    return last.is_moving = last.table == table && ItemPointerEquals(&last.row, &event.tg_trigslot->tts_tid);
  }
  // Where deleting is harmless no trigger sees it, so any insert into another partition may be the move.
  const bool moved = last.is_moving || (OidIsValid(last.table) && last.table != table);
  last = {};
  return moved;
}

// The row may then leave one of the rule's tables or enter another, which is no update of either.
bool moves_among_tables(const catalog::Rule& rule, const TriggerData& event) {
  const auto is_partition = [](const catalog::WatchedTable& watched) {
    return call(get_rel_relispartition, watched.table->id);
  };
  return event.tg_relation->rd_rel->relispartition && std::ranges::any_of(rule.tables, is_partition) && call([&] {
           EState* state = CreateExecutorState();
           ResultRelInfo* target = makeNode(ResultRelInfo);
           InitResultRelInfo(target, event.tg_relation, 0, nullptr, 0);
           const bool stays = ExecPartitionCheck(target, event.tg_newslot, state, false);
           FreeExecutorState(state);
           return !stays;
         });
}

bool has_later_trigger(const TriggerData& event, int operation) {
  const Oid table = RelationGetRelid(event.tg_relation);
  for (int i = 0; i < event.tg_relation->trigdesc->numtriggers; ++i) {
    const Trigger other = event.tg_relation->trigdesc->triggers[i];
    if (TRIGGER_TYPE_MATCHES(other.tgtype, TRIGGER_TYPE_ROW, TRIGGER_TYPE_BEFORE, operation) &&
        other.tgenabled != TRIGGER_DISABLED && strcmp(other.tgname, event.tg_trigger->tgname) > 0 &&
        !OidIsValid(view_of(other, table))) {
      return true;
    }
  }
  return false;
}

// The server applies them after the BEFORE triggers. Until then, a verdict could tell of rows that a policy hides.
bool awaits_policies(const EState* statement) {
  const List* targets = statement ? statement->es_opened_result_relations : NIL;
  for (int i = 0; i < list_length(targets); ++i) {
    const List* checks = static_cast<const ResultRelInfo*>(list_nth(targets, i))->ri_WithCheckOptions;
    for (int k = 0; k < list_length(checks); ++k) {
      if (list_nth_node(WithCheckOption, checks, k)->kind != WCO_VIEW_CHECK) return true;
    }
  }
  return false;
}

// Generated columns are computed only after the BEFORE triggers.
Row with_generated_columns(Relation relation, TupleTableSlot* slot, const Feed& feed, RowBuffer& buffer) {
  const Row given = row_of(slot);
  for (const std::size_t column : feed.columns) {
    buffer.set(column, given, column);
    if (TupleDescAttr(relation->rd_att, column)->attgenerated == '\0') continue;
    call([&] {
      EState* state = CreateExecutorState();
      ExprContext* context = GetPerTupleExprContext(state);
      context->ecxt_scantuple = slot;
      slot->tts_tableOid = RelationGetRelid(relation);
      auto* formula = reinterpret_cast<Expr*>(build_column_default(relation, static_cast<int>(column) + 1));
      buffer.values()[column] = ExecEvalExpr(ExecPrepareExpr(formula, state), context, &buffer.nulls()[column]);
    });
  }
  return buffer.row();
}

// Those of logic::row_change.
RowBuffer parameters_of(const TriggerData& event, const Feed& feed, Row old_row, Row new_row) {
  const std::size_t width = feed.columns.size();
  RowBuffer parameters(2 * width + 2);
  std::fill_n(parameters.nulls(), 2 * width, true);
  for (std::size_t i = 0; i < width; ++i) {
    if (new_row.values) parameters.set(i, new_row, feed.columns[i]);
    if (old_row.values) parameters.set(width + i, old_row, feed.columns[i]);
  }
  parameters.values()[2 * width] = ObjectIdGetDatum(RelationGetRelid(event.tg_relation));
  parameters.values()[2 * width + 1] = PointerGetDatum(&event.tg_trigslot->tts_tid);
  return parameters;
}

// Returns false if it needs a partition that it cannot lock at once.
bool test_row(Tracker& tracker, const TriggerData& event, const EState* statement, Locks which) {
  Relation relation = event.tg_relation;
  const Oid view = tracker.view();
  const ProgramPtr program = locked_program_of(view, which);
  if (!program || !program->rule.has_pre_tests()) return true;
  tested_rows.erase(view);
  const bool is_first_try = which != Locks::all;
  // A row that stands in two of the rule's tables at once, as parent and as child, is left to the post-test.
  std::vector<Feed>& feeds = program->feeds_of(RelationGetRelid(relation));
  if (feeds.size() != 1 || (is_first_try && relation->rd_rel->relispartition && is_part_of_move(view, event)))
    return true;

  Feed& feed = feeds[0];
  const bool has_new = !TRIGGER_FIRED_BY_DELETE(event.tg_event);
  const bool has_old = !TRIGGER_FIRED_BY_INSERT(event.tg_event);
  RowBuffer completed(static_cast<std::size_t>(relation->rd_att->natts));
  const Row old_row = has_old ? row_of(event.tg_trigslot) : Row{};
  const auto new_row_for = [&](const Feed& columns) {
    return has_new
               ? with_generated_columns(relation, has_old ? event.tg_newslot : event.tg_trigslot, columns, completed)
               : Row{};
  };
  const Row new_row = new_row_for(feed);
  if (has_new && has_old &&
      (!changes_feed(feed, relation->rd_att, old_row, new_row) || moves_among_tables(program->rule, event)))
    return true;

  const RowBuffer parameters = parameters_of(event, feed, old_row, new_row);
  const auto parameters_for = [&](const catalog::WatchedTable& watched) {
    const Feed wider = program->feed_into(watched, RelationGetRelid(relation)).value();
    return parameters_of(event, wider, old_row, new_row_for(wider));
  };
  const int operation = has_new && has_old ? TRIGGER_TYPE_UPDATE : has_new ? TRIGGER_TYPE_INSERT : TRIGGER_TYPE_DELETE;
  const auto may_be_altered = [&] { return has_later_trigger(event, operation) || awaits_policies(statement); };
  // An error cannot be held back as a rejection can.
  if ((program->rule.tolerates_failures || program->rule.calls_user_code) && awaits_policies(statement)) return true;
  const RowChange change{feed.table,       RelationGetRelid(relation), has_new,        has_old,
                         parameters.row(), !is_nested_write(),         may_be_altered, parameters_for};
  PreTestResult result;
  if (!lock_partitions_as_needed(program->partitions_left_out(which), program->outdated,
                                 [&] { result = run_pre_tests(*program, change); })) {
    return false;
  }
  ++usage_of(view).checks;
  if (result.rejection && !may_be_altered()) reject(program->rule, *result.rejection);
  if (result.has_warned) tracker.note_warning_of_row();
  tested_rows[view] = {current_command(),
                       GetCurrentCommandId(false),
                       feed.table,
                       image_of(*program, feed, old_row),
                       image_of(*program, feed, new_row),
                       std::move(result)};
  return true;
}

void before_row(const TriggerData& event, const EState* statement) {
  const Oid view = view_of(*event.tg_trigger, RelationGetRelid(event.tg_relation));
  Tracker* tracker = OidIsValid(view) ? tracker_of(view) : nullptr;
  if (!tracker) return;
  tracker->check([&] {
    if (!test_row(*tracker, event, statement, Locks::all_but_partitions))
      test_row(*tracker, event, statement, Locks::all);
  });
}

}  // namespace

uint64 match_with_pre_test(const Program& program, Feed& feed, Row old_row, Row new_row) {
  const auto entry = tested_rows.extract(program.rule.view);
  if (!entry) return 0;
  const TestedRow& tested = entry.mapped();
  if (tested.command != current_command() || tested.table != feed.table) return 0;
  const bool has_same_new = tested.new_image == image_of(program, feed, new_row);
  const bool has_same_old = tested.old_image == image_of(program, feed, old_row);
  if (tested.result.rejection && (new_row.values ? has_same_new : has_same_old))
    reject(program.rule, *tested.result.rejection);
  return has_same_new && has_same_old && tested.next_command == GetCurrentCommandId(false) ? tested.result.ended : 0;
}

}  // namespace icsimp::enforce

ICSIMP_FUNCTION(icsimp_before_row) {
  const auto* event = reinterpret_cast<TriggerData*>(fcinfo->context);
  if (!CALLED_AS_TRIGGER(fcinfo) || !TRIGGER_FIRED_FOR_ROW(event->tg_event) || !TRIGGER_FIRED_BEFORE(event->tg_event)) {
    throw icsimp::UserError("39P01", "icsimp.before_row() may only be called as a BEFORE ROW trigger");
  }
  const EState* statement = icsimp::enforce::statement_of_trigger();
  const icsimp::pg::Scratch scratch;
  // Gives the transaction its id, by which this command is remembered.
  icsimp::pg::call(GetTopTransactionId);
  icsimp::enforce::before_row(*event, statement);
  return PointerGetDatum(TRIGGER_FIRED_BY_UPDATE(event->tg_event) ? event->tg_newtuple : event->tg_trigtuple);
}
