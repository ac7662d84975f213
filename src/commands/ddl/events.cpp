#include "commands/ddl/events.h"

#include "catalog/dependencies.h"
#include "catalog/roles/evaluation.h"
#include "catalog/roles/row_security.h"
#include "catalog/triggers.h"
#include "catalog/trust.h"
#include "commands/ddl/columns.h"
#include "commands/ddl/definitions.h"
#include "commands/ddl/distributing.h"
#include "commands/ddl/moving_rows.h"
#include "commands/ddl/owners.h"
#include "commands/ddl/securing.h"
#include "commands/ddl/statement.h"
#include "commands/ddl/totals_meaning.h"
#include "commands/ddl/unlogging.h"
#include "commands/ddl/warnings.h"
#include "commands/declare/declare.h"
#include "commands/declare/deferral_name.h"
#include "enforce/commit/transaction.h"
#include "enforce/monitor/warnings.h"
#include "enforce/totals/renewals.h"
#include "enforce/writes/lost_state.h"
#include "enforce/writes/statements.h"
#include "enforce/writes/totals_upkeep.h"
#include "pg/catalog.h"
#include "pg/nodes.h"

extern "C" {
#include <catalog/dependency.h>
#include <catalog/objectaccess.h>
#include <catalog/pg_inherits.h>
#include <catalog/pg_trigger.h>
#include <commands/event_trigger.h>
#include <commands/tablecmds.h>
#include <parser/parsetree.h>
#include <tcop/pquery.h>
#include <tcop/utility.h>
#include <utils/guc.h>
#include <utils/inval.h>
}

namespace icsimp::commands {
namespace {

using pg::call;

object_access_hook_type next_object_access = nullptr;
ExecutorStart_hook_type next_executor_start = nullptr;
ProcessUtility_hook_type next_process_utility = nullptr;

// For what one statement does inside another.
void refuse_untimely_write(Oid table, const RunningDdl* except = nullptr) {
  refuse_during_column_change(table, except);
  refuse_write_to_judged_rows(table, except);
  for (RunningDdl& ddl : running_ddl()) ddl.follows_write |= !except && !ddl.has_changed_catalogs;
}

// The last resort for a rewrite that nobody foresaw, as of a typed table by ALTER TYPE ... CASCADE, and for what an
// event trigger has written since the statement began.
void refuse_rewrite_under_work(Oid table, bool is_unforeseen) {
  if (pg::pages_of(table) == 0) return;
  for (const Oid view : catalog::constraints_on(table)) {
    // Inside a write, the change has begun whether or not it has logged a row.
    const bool has_begun = is_unforeseen && enforce::is_inside_write();
    enforce::Tracker* tracker = has_begun ? enforce::tracker_of(view) : enforce::existing_tracker_of(view);
    if (!tracker || !(has_begun || tracker->needs_old_state())) continue;
    enforce::refuse(tracker->known_rule(),
                    UserError(sqlstate::object_in_use,
                              "cannot rewrite table \"" + pg::relation_name(table) + "\" while constraint \"" +
                                  pg::relation_name(view) + "\" has changes to check",
                              "Commit the changes first."));
    tracker->forget();
  }
}

void on_moving_rows(RunningDdl& ddl, Link link) {
  refuse_untimely_write(link.parent, &ddl);
  note_move(ddl, link);
}

void on_changing_link(RunningDdl& ddl, Link link) {
  ddl.touched.links.push_back(link);
  ddl.touched.families.insert({link.child, link.parent});
  if (pg::has_pages(link.child)) on_moving_rows(ddl, link);
}

void before_dropping_child(RunningDdl& ddl, Oid child) {
  const std::set<Oid> ancestors = pg::ancestors_of(child);
  // The server does not invalidate an inheritance parent, and a rule compiled without the child must not outlive a
  // rollback.
  for (const Oid ancestor : ancestors) {
    if (!pg::relation_name(ancestor).empty()) call(CacheInvalidateRelcacheByRelid, ancestor);
  }
  std::ranges::for_each(ancestors, enforce::lose_totals_of);
  if (pg::pages_of(child) == 0) return;
  for (const Oid parent : pg::parents_of(child)) on_moving_rows(ddl, {child, parent});
}

void on_object_access(ObjectAccessType access, Oid catalog, Oid object, int column, void* argument) {
  if (next_object_access) next_object_access(access, catalog, object, column, argument);
  if (access == OAT_TRUNCATE) {
    return pg::entry([&] {
      refuse_during_column_change(object);
      enforce::before_truncating(object);
    });
  }
  if (catalog == TriggerRelationId && (access == OAT_POST_CREATE || access == OAT_POST_ALTER)) {
    using enum catalog::TriggerChange;
    pg::entry([&] { catalog::require_right_to_change(object, access == OAT_POST_CREATE ? created : altered); });
  }
  if (running_ddl().empty() || column != 0) return;
  RunningDdl& ddl = running_ddl().back();
  ddl.has_changed_catalogs |= access == OAT_POST_CREATE || access == OAT_POST_ALTER || access == OAT_DROP;
  pg::entry([&] {
    if (access == OAT_POST_ALTER && catalog == InheritsRelationId) {
      on_changing_link(ddl, {object, static_cast<ObjectAccessPostAlter*>(argument)->auxiliary_id});
    } else if (access == OAT_POST_ALTER && catalog == RelationRelationId) {
      ddl.touched.relations.insert(object);
      // The new file takes the old one's place.
      if (ddl.touched.rewritten.contains(object)) refuse_rewrite_under_work(object, false);
    } else if (access == OAT_DROP && catalog == RelationRelationId &&
               call(get_rel_relkind, object) == RELKIND_RELATION && call(has_superclass, object)) {
      before_dropping_child(ddl, object);
    } else if (access == OAT_DROP && catalog == RelationRelationId && call(get_rel_relkind, object) == RELKIND_VIEW) {
      ddl.touched.dropped_views.insert(object);
    } else if (access == OAT_DROP && catalog == TriggerRelationId &&
               (static_cast<ObjectAccessDrop*>(argument)->dropflags & PERFORM_DELETION_INTERNAL) == 0) {
      if (ddl.drops_trigger) catalog::require_right_to_change(object, catalog::TriggerChange::dropped);
      // pg_restore --clean, known by this setting, drops a constraint's triggers and is about to bring them back.
      if (!ddl.drops_trigger || check_function_bodies) warn_of_dropping(object);
    }
  });
}

void before_ddl(Node* statement) {
  RunningDdl& ddl = begin_ddl(statement);
  auto* const drop = IsA(statement, DropStmt) ? castNode(DropStmt, statement) : nullptr;
  ddl.drops_trigger = drop && drop->removeType == OBJECT_TRIGGER;
  // First, as the rules that this spares need no locks.
  if (drop) before_dropping_types(drop);
  // An event trigger that fired before ours may have written, and no hook has seen a statement that loads the library.
  if (enforce::has_work() || enforce::is_inside_write()) secure_work(statement, statement);
  prepare_to_join(statement);
  wait_for_turns(statement);
  check_moving_rows(ddl);
  if (IsA(statement, CreateTrigStmt)) refuse_trigger_on_shard(castNode(CreateTrigStmt, statement));
  if (IsA(statement, AlterObjectDependsStmt)) require_right_to_tie(castNode(AlterObjectDependsStmt, statement));
  if (IsA(statement, RenameStmt)) before_renaming_column(castNode(RenameStmt, statement));
  before_redefining(ddl);
  if (IsA(statement, AlterTableStmt)) before_changing_columns(ddl);
}

void follow_families(const std::set<Oid>& tables) {
  std::set<Oid> views;
  for (const Oid table : tables) std::ranges::copy(constraints_at_work_on(table), std::inserter(views, views.end()));
  for (const Oid view : views) {
    if (const std::optional<catalog::Rule> rule = catalog::load_rule(view)) catalog::update_triggers(*rule);
  }
}

// Another event trigger can run a statement before ours has seen the DDL end. That statement may be rolled back with
// all that is done for it here, so nothing is struck off.
void catch_up_with_running_ddl() {
  if (context::is_inside()) return;
  for (const RunningDdl& ddl : running_ddl()) {
    follow_families(ddl.touched.families);
    std::ranges::for_each(ddl.touched.families, enforce::lose_totals_of);
    catch_up_with_redefining(ddl);
  }
}

bool is_inside_other_work() { return !running_ddl().empty() || enforce::awaits_truncate(); }

void start_executor(QueryDesc* query, int flags) {
  if (const PlannedStmt* write = query->plannedstmt; write->resultRelations != NIL && is_inside_other_work()) {
    pg::entry([&] {
      for (int i = 0; i < list_length(write->resultRelations); ++i)
        refuse_untimely_write(rt_fetch(list_nth_int(write->resultRelations, i), write->rtable)->relid);
      catch_up_with_running_ddl();
    });
  }
  if (query->operation == CMD_SELECT) pg::entry([&] { refuse_distributing_call(query->plannedstmt); });
  (next_executor_start ? next_executor_start : standard_ExecutorStart)(query, flags);
}

void before_utility(Node* statement) {
  warn_of_unseen(statement);
  if (IsA(statement, TruncateStmt) && !XactReadOnly) wait_for_turns(statement);
  if (!is_inside_other_work() || !IsTransactionState()) return;
  if (IsA(statement, CopyStmt) && castNode(CopyStmt, statement)->is_from)
    refuse_untimely_write(pg::find_relation(castNode(CopyStmt, statement)->relation));
  catch_up_with_running_ddl();
}

// Securing needs this hook, as CLUSTER and the parts of CREATE SCHEMA fire no event trigger. Any work to secure means
// that the library is loaded.
void process_utility(PlannedStmt* statement, const char* text, bool read_only_tree, ProcessUtilityContext context,
                     ParamListInfo parameters, QueryEnvironment* environment, DestReceiver* receiver,
                     QueryCompletion* completion) {
  if (context != PROCESS_UTILITY_SUBCOMMAND) pg::entry([&] { before_utility(statement->utilityStmt); });
  const bool may_matter = (enforce::has_work() || enforce::is_inside_write()) && IsTransactionState();
  if (may_matter) {
    pg::entry([&] {
      const pg::Scratch scratch;
      secure_work(statement->utilityStmt, &may_matter);
    });
  }
  (next_process_utility ? next_process_utility : standard_ProcessUtility)(
      statement, text, read_only_tree, context, parameters, environment, receiver, completion);
  if (may_matter) pg::entry([&] { enforce::end_unchecked(&may_matter); });
}

// SET CONSTRAINTS knows a constraint by the name and schema of its trigger.
void follow_name(Oid relation) {
  std::vector<Oid> views = catalog::constraints_on(relation);
  views.push_back(relation);
  std::erase_if(views, is_suspended);
  std::ranges::for_each(views, renew_deferral_trigger);
}

// The table, or the view, whose readers may now need another answer to row security.
const RangeVar* relation_with_new_exposure(Node* statement) {
  switch (nodeTag(statement)) {
    case T_CreateTrigStmt: {
      const auto* trigger = castNode(CreateTrigStmt, statement);
      return strcmp(strVal(llast(trigger->funcname)), "declaration") == 0 ? trigger->relation : nullptr;
    }
    case T_AlterTableStmt: {
      const auto* alter = castNode(AlterTableStmt, statement);
      const bool may_expose = has_command(alter, {AT_EnableRowSecurity, AT_DisableRowSecurity}) ||
                              (has_command(alter, {AT_SetRelOptions, AT_ResetRelOptions}) &&
                               catalog::is_constraint(pg::find_relation(alter->relation)));
      return may_expose ? alter->relation : nullptr;
    }
    default:
      return nullptr;
  }
}

void follow_totals(const Touched& done, Node* statement) {
  std::ranges::for_each(done.dropped_views, enforce::delete_totals);
  std::ranges::for_each(done.families, enforce::lose_totals_of);
  std::ranges::for_each(done.relations, enforce::lose_totals_of);
  follow_totals_through(statement);
}

// The server reports a new formula only as a change of the column, and a virtual column's rewrites no table.
void touch_tables_with_new_formula([[maybe_unused]] const Node* statement, [[maybe_unused]] Touched& touched) {
#if PG_VERSION_NUM >= 180000
  if (!IsA(statement, AlterTableStmt)) return;
  const auto* alter = castNode(AlterTableStmt, statement);
  const Oid table = has_command(alter, {AT_SetExpression}) ? pg::find_relation(alter->relation) : InvalidOid;
  if (!OidIsValid(table)) return;
  for (const Oid member : pg::family_of(table, NoLock)) touched.relations.insert(member);
#endif
}

void after_ddl(Node* statement) {
  RunningDdl ddl = end_ddl(statement);
  require_copies(ddl);
  if (ddl.follows_write) refuse_unsecured_work(statement);
  touch_tables_with_new_formula(statement, ddl.touched);
  // A drop may have been rolled back.
  std::erase_if(ddl.touched.dropped_views, [](Oid view) { return !pg::relation_name(view).empty(); });
  const Touched& done = ddl.touched;
  auto* const alter = IsA(statement, AlterTableStmt) ? castNode(AlterTableStmt, statement) : nullptr;
  after_changing_columns(ddl);
  // A statement inside this one may have passed their tables on.
  for (const Suspended& each : ddl.suspended) {
    if (catalog::is_constraint(each.rule.view)) follow_owner(each.rule, each.rule.tables.front().table->id);
  }
  after_redefining(ddl);

  follow_families(done.families);
  refuse_unforeseen_moves(ddl);
  keep_crash_safety(ddl);
  // With a new formula for a virtual column, other kinds of write may matter.
  if (alter && changes_values(alter)) follow_families(done.relations);
  follow_totals(done, statement);
  const bool renames = IsA(statement, RenameStmt) || IsA(statement, AlterObjectSchemaStmt);
  for (const Oid relation : done.relations) {
    if (renames) follow_name(relation);
    if (renames) warn_of_renaming(statement, relation);
    if (!alter || !has_command(alter, {AT_ChangeOwner})) continue;
    for (const Oid view : constraints_at_work_on(relation)) {
      if (const std::optional<catalog::Rule> rule = catalog::load_rule(view)) follow_owner(*rule, relation);
    }
  }
  warn_of_new_names(statement);
  if (const RangeVar* name = relation_with_new_exposure(statement))
    std::ranges::for_each(catalog::constraints_reading(pg::find_relation(name)), catalog::follow_row_security);
  enforce::end_statement(statement);
}

void before_rewrite(Node* statement) {
  const Oid table = call([] {
    LOCAL_FCINFO(no_arguments, 0);
    return DatumGetObjectId(pg_event_trigger_table_rewrite_oid(no_arguments));
  });
  if (!running_ddl().empty()) running_ddl().back().touched.rewritten.insert(table);
  refuse_rewrite_under_work(
      table, IsA(statement, AlterTableStmt) && castNode(AlterTableStmt, statement)->objtype == OBJECT_TYPE);
}

}  // namespace

void watch_objects() {
  next_object_access = std::exchange(object_access_hook, on_object_access);
  next_executor_start = std::exchange(ExecutorStart_hook, start_executor);
  next_process_utility = std::exchange(ProcessUtility_hook, process_utility);
  RegisterXactCallback(
      [](XactEvent event, void*) {
        if (event == XACT_EVENT_PRE_COMMIT || event == XACT_EVENT_PRE_PREPARE)
          return pg::entry([] {
            require_finished_column_changes();
            require_readable_after_handover();
          });
        forget_handovers();
        enforce::forget_truncates(InvalidSubTransactionId);
        // A statement that commits in its course still has its portal.
        if (event != XACT_EVENT_COMMIT || !ActivePortal) forget_ddl(InvalidSubTransactionId);
      },
      nullptr);
  RegisterSubXactCallback(
      [](SubXactEvent event, SubTransactionId ending, SubTransactionId, void*) {
        if (event != SUBXACT_EVENT_ABORT_SUB) return;
        forget_ddl(ending);
        enforce::forget_truncates(ending);
      },
      nullptr);
}

}  // namespace icsimp::commands

ICSIMP_FUNCTION(icsimp_on_ddl) {
  using namespace icsimp;
  if (!CALLED_AS_EVENT_TRIGGER(fcinfo))
    throw UserError("39P03", "icsimp.on_ddl() may only be called as an event trigger");
  const auto* event = reinterpret_cast<EventTriggerData*>(fcinfo->context);
  const pg::Scratch scratch;
  const std::string_view name = event->event;
  if (name == "ddl_command_start") commands::before_ddl(event->parsetree);
  if (name == "ddl_command_end") commands::after_ddl(event->parsetree);
  if (name == "table_rewrite") commands::before_rewrite(event->parsetree);
  PG_RETURN_VOID();
}
