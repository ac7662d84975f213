#include "commands/ddl/events.h"

#include "catalog/dependencies.h"
#include "catalog/row_security.h"
#include "catalog/triggers.h"
#include "commands/ddl/columns.h"
#include "commands/ddl/definitions.h"
#include "commands/ddl/distributing.h"
#include "commands/ddl/moving_rows.h"
#include "commands/ddl/securing.h"
#include "commands/ddl/statement.h"
#include "commands/ddl/totals_meaning.h"
#include "commands/ddl/warnings.h"
#include "commands/declare/declare.h"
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
#include <commands/trigger.h>
#include <utils/guc.h>
#include <utils/inval.h>
}

namespace icsimp::commands {
namespace {

using pg::call;

// What the running DDL has touched.
struct Touched {
  std::set<Oid> families;   // tables that gained or lost a parent or a child
  std::set<Oid> relations;  // altered in any way
  std::set<Oid> shrunk;     // tables that lost a child that had rows
  std::set<Oid> dropped_views;
};
Touched touched;
SubTransactionId last_ddl_in = InvalidSubTransactionId;
bool is_cleaning_for_restore = false;

object_access_hook_type next_object_access = nullptr;
ExecutorStart_hook_type next_executor_start = nullptr;

void add_ancestors(Oid table, std::set<Oid>& found) {
  std::vector<Oid> parents;
  pg::scan_catalog(
      InheritsRelationId, InheritsRelidSeqnoIndexId, {{Anum_pg_inherits_inhrelid, table}},
      [&](HeapTuple tuple, TupleDesc) { parents.push_back(pg::form_of<FormData_pg_inherits>(tuple).inhparent); });
  for (const Oid parent : parents) {
    if (found.insert(parent).second) add_ancestors(parent, found);
  }
}

void before_dropping_child(Oid child) {
  std::set<Oid> ancestors;
  add_ancestors(child, ancestors);
  // The server does not invalidate an inheritance parent, and a rule compiled without the child must not outlive a
  // rollback.
  for (const Oid ancestor : ancestors) {
    if (!pg::relation_name(ancestor).empty()) call(CacheInvalidateRelcacheByRelid, ancestor);
  }
  std::ranges::for_each(ancestors, enforce::lose_totals_of);
  if (pg::pages_of(child) > 0) touched.shrunk.merge(ancestors);
}

void on_object_access(ObjectAccessType access, Oid catalog, Oid object, int column, void* argument) {
  if (next_object_access) next_object_access(access, catalog, object, column, argument);
  if (access == OAT_TRUNCATE) return pg::entry([&] { enforce::before_truncating(object); });
  if (last_ddl_in == InvalidSubTransactionId || column != 0) return;
  pg::entry([&] {
    if (access == OAT_POST_ALTER && catalog == InheritsRelationId) {
      touched.families.insert({object, static_cast<ObjectAccessPostAlter*>(argument)->auxiliary_id});
    } else if (access == OAT_POST_ALTER && catalog == RelationRelationId) {
      touched.relations.insert(object);
    } else if (access == OAT_DROP && catalog == RelationRelationId &&
               call(get_rel_relkind, object) == RELKIND_RELATION && call(has_superclass, object)) {
      before_dropping_child(object);
    } else if (access == OAT_DROP && catalog == RelationRelationId && call(get_rel_relkind, object) == RELKIND_VIEW) {
      touched.dropped_views.insert(object);
    } else if (access == OAT_DROP && catalog == TriggerRelationId && !is_cleaning_for_restore &&
               (static_cast<ObjectAccessDrop*>(argument)->dropflags & PERFORM_DELETION_INTERNAL) == 0) {
      warn_of_dropping(object);
    }
  });
}

void forget_touched() {
  touched = {};
  last_ddl_in = InvalidSubTransactionId;
  forget_checks();
  forget_redefinitions();
}

void before_ddl(Node* statement) {
  last_ddl_in = GetCurrentSubTransactionId();
  auto* const drop = IsA(statement, DropStmt) ? castNode(DropStmt, statement) : nullptr;
  // pg_restore --clean, known by this setting, drops a constraint's triggers and is about to bring them back.
  is_cleaning_for_restore = !check_function_bodies && drop && drop->removeType == OBJECT_TRIGGER;
  check_moving_rows(statement);
  if (IsA(statement, CreateTrigStmt)) refuse_trigger_on_shard(castNode(CreateTrigStmt, statement));
  if (drop) before_dropping_types(drop);
  if (IsA(statement, RenameStmt)) before_renaming_column(castNode(RenameStmt, statement));
  before_redefining(statement);
  if (IsA(statement, AlterTableStmt)) before_changing_columns(castNode(AlterTableStmt, statement));
  wait_for_turns(statement);
}

void follow_families(const std::set<Oid>& tables) {
  std::set<Oid> views;
  for (const Oid table : tables) std::ranges::copy(catalog::constraints_on(table), std::inserter(views, views.end()));
  for (const Oid view : views) {
    if (const std::optional<catalog::Rule> rule = catalog::load_rule(view)) catalog::update_triggers(*rule);
  }
}

// Another event trigger can write before ours has seen the DDL end.
void start_executor(QueryDesc* query, int flags) {
  if (last_ddl_in != InvalidSubTransactionId && query->plannedstmt->resultRelations != NIL) {
    pg::entry([&] {
      refuse_write_during_column_change(query->plannedstmt);
      follow_families(std::set(touched.families));
    });
  }
  if (query->operation == CMD_SELECT) pg::entry([&] { refuse_distributing_call(query->plannedstmt); });
  (next_executor_start ? next_executor_start : standard_ExecutorStart)(query, flags);
}

void refuse_unchecked_loss(Oid table) {
  if (SessionReplicationRole == SESSION_REPLICATION_ROLE_REPLICA) return;
  for (const Oid view : catalog::constraints_on(table)) {
    const std::optional<catalog::Rule> rule = was_checked(view) ? std::nullopt : catalog::load_rule(view);
    if (!rule || catalog::coverage_of(*rule) != catalog::Coverage::enforced) continue;
    for (const catalog::WatchedTable& watched : rule->tables) {
      if (watched.table->id != table || rule->stored_table(watched.table).only || !watched.losses_matter) continue;
      enforce::refuse(
          *rule,
          UserError(sqlstate::feature_not_supported,
                    "constraint \"" + rule->name + "\" cannot check this drop of a child of table \"" +
                        pg::relation_name(table) + "\"",
                    "Drop the child first with DROP TABLE, which is checked, or disable the constraint meanwhile."));
    }
  }
}

// Like an index, a constraint follows its tables to their new owner.
void follow_owner(const catalog::Rule& rule, Oid table) {
  const Oid new_owner = pg::owner_of(table);
  if (owns_tables(rule.owner, rule) || !owns_tables(new_owner, rule)) return;
  call(ATExecChangeOwner, rule.view, new_owner, true, AccessExclusiveLock);
}

// SET CONSTRAINTS knows a constraint by the name and schema of its trigger.
void follow_name(Oid relation) {
  std::vector<Oid> views = catalog::constraints_on(relation);
  views.push_back(relation);
  for (const Oid view : views) {
    const std::vector<catalog::InstalledTrigger> triggers = catalog::installed_triggers(view);
    if (std::ranges::count(triggers, catalog::Duty::deferral, &catalog::InstalledTrigger::duty) == 0) continue;
    if (const std::optional<catalog::Rule> rule = catalog::load_rule(view)) catalog::update_triggers(*rule);
    enforce::forget_modes();
  }
}

// The table, or the view, whose readers may now need another answer to row security.
const RangeVar* relation_with_new_exposure(Node* statement) {
  switch (nodeTag(statement)) {
    case T_ViewStmt:
      return castNode(ViewStmt, statement)->view;
    case T_RuleStmt:
      return castNode(RuleStmt, statement)->relation;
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
void touch_tables_with_new_formula([[maybe_unused]] const Node* statement) {
#if PG_VERSION_NUM >= 180000
  if (!IsA(statement, AlterTableStmt)) return;
  const auto* alter = castNode(AlterTableStmt, statement);
  const Oid table = has_command(alter, {AT_SetExpression}) ? pg::find_relation(alter->relation) : InvalidOid;
  if (!OidIsValid(table)) return;
  for (const Oid member : pg::family_of(table, NoLock)) touched.relations.insert(member);
#endif
}

void after_ddl(Node* statement) {
  touch_tables_with_new_formula(statement);
  const Touched done = std::exchange(touched, {});
  auto* const alter = IsA(statement, AlterTableStmt) ? castNode(AlterTableStmt, statement) : nullptr;
  for (const Oid table : done.shrunk) refuse_unchecked_loss(table);
  if (alter || IsA(statement, DropStmt)) forget_checks();
  if (alter) after_changing_columns(alter);
  after_redefining(statement);

  follow_families(done.families);
  // With a new formula for a virtual column, other kinds of write may matter.
  if (alter && changes_values(alter)) follow_families(done.relations);
  follow_totals(done, statement);
  const bool renames = IsA(statement, RenameStmt) || IsA(statement, AlterObjectSchemaStmt);
  for (const Oid relation : done.relations) {
    if (renames) follow_name(relation);
    if (renames) warn_of_renaming(statement, relation);
    if (!alter || !has_command(alter, {AT_ChangeOwner})) continue;
    for (const Oid view : catalog::constraints_on(relation)) {
      if (const std::optional<catalog::Rule> rule = catalog::load_rule(view)) follow_owner(*rule, relation);
    }
  }
  warn_of_new_names(statement);
  if (const RangeVar* name = relation_with_new_exposure(statement))
    std::ranges::for_each(catalog::constraints_reading(pg::find_relation(name)), catalog::follow_row_security);
  enforce::end_statement(statement);
}

// The last resort for a rewrite that nobody foresaw, as of a typed table by ALTER TYPE ... CASCADE.
void before_rewrite() {
  const Oid table = call([] {
    LOCAL_FCINFO(no_arguments, 0);
    return DatumGetObjectId(pg_event_trigger_table_rewrite_oid(no_arguments));
  });
  if (pg::pages_of(table) == 0) return;
  for (const Oid view : catalog::constraints_on(table)) {
    enforce::Tracker* tracker = enforce::existing_tracker_of(view);
    if (!tracker || !tracker->needs_old_state()) continue;
    enforce::refuse(tracker->known_rule(),
                    UserError(sqlstate::object_in_use,
                              "cannot rewrite table \"" + pg::relation_name(table) + "\" while constraint \"" +
                                  pg::relation_name(view) + "\" has changes to check",
                              "Commit the changes first."));
    tracker->forget();
  }
}

}  // namespace

void watch_objects() {
  next_object_access = std::exchange(object_access_hook, on_object_access);
  next_executor_start = std::exchange(ExecutorStart_hook, start_executor);
  RegisterXactCallback(
      [](XactEvent event, void*) {
        if (event == XACT_EVENT_PRE_COMMIT || event == XACT_EVENT_PRE_PREPARE)
          pg::entry(require_finished_column_changes);
        forget_touched();
        forget_column_changes(InvalidSubTransactionId);
      },
      nullptr);
  RegisterSubXactCallback(
      [](SubXactEvent event, SubTransactionId ending, SubTransactionId, void*) {
        if (event != SUBXACT_EVENT_ABORT_SUB) return;
        if (last_ddl_in >= ending) forget_touched();
        forget_column_changes(ending);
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
  if (name == "table_rewrite") commands::before_rewrite();
  PG_RETURN_VOID();
}
