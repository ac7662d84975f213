#include "server/ddl.h"

#include "enforce/statements.h"
#include "enforce/transaction.h"
#include "pg/catalog.h"
#include "pg/nodes.h"
#include "server/declare.h"
#include "server/table_locks.h"
#include "server/triggers.h"

extern "C" {
#include <catalog/objectaccess.h>
#include <catalog/pg_depend.h>
#include <catalog/pg_inherits.h>
#include <catalog/pg_rewrite.h>
#include <commands/event_trigger.h>
#include <commands/tablecmds.h>
#include <commands/trigger.h>
#include <rewrite/rewriteHandler.h>
#include <utils/guc.h>
#include <utils/inval.h>
}

namespace icsimp::server {
namespace {

using pg::call;

// What the running DDL has touched.
struct Touched {
  std::set<Oid> families;   // tables that gained or lost a parent or a child
  std::set<Oid> relations;  // altered in any way
  std::set<Oid> redefined;  // constraints whose views are being replaced
  std::set<Oid> shrunk;     // tables that lost a child that had rows
};
Touched touched;
SubTransactionId last_ddl_in = InvalidSubTransactionId;

object_access_hook_type next_object_access = nullptr;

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
  if (pg::pages_of(child) > 0) touched.shrunk.merge(ancestors);
}

void on_object_access(ObjectAccessType access, Oid catalog, Oid object, int column, void* argument) {
  if (next_object_access) next_object_access(access, catalog, object, column, argument);
  if (last_ddl_in == InvalidSubTransactionId || column != 0) return;
  pg::entry([&] {
    if (access == OAT_POST_ALTER && catalog == InheritsRelationId) {
      touched.families.insert({object, static_cast<ObjectAccessPostAlter*>(argument)->auxiliary_id});
    } else if (access == OAT_POST_ALTER && catalog == RelationRelationId) {
      touched.relations.insert(object);
    } else if (access == OAT_DROP && catalog == RelationRelationId &&
               call(get_rel_relkind, object) == RELKIND_RELATION && call(has_superclass, object)) {
      before_dropping_child(object);
    }
  });
}

void forget_touched() {
  touched = {};
  last_ddl_in = InvalidSubTransactionId;
  forget_checks();
}

// The view itself, and all views that read it.
void add_readers(Oid view, std::set<Oid>& found) {
  if (!found.insert(view).second) return;
  std::set<Oid> readers;
  pg::scan_catalog(DependRelationId, DependReferenceIndexId,
                   {{Anum_pg_depend_refclassid, RelationRelationId}, {Anum_pg_depend_refobjid, view}},
                   [&](HeapTuple tuple, TupleDesc) {
                     const auto& dependency = pg::form_of<FormData_pg_depend>(tuple);
                     if (dependency.classid != RewriteRelationId) return;
                     pg::scan_catalog(RewriteRelationId, RewriteOidIndexId, {{Anum_pg_rewrite_oid, dependency.objid}},
                                      [&](HeapTuple rule, TupleDesc) {
                                        readers.insert(pg::form_of<FormData_pg_rewrite>(rule).ev_class);
                                      });
                   });
  for (const Oid reader : readers) add_readers(reader, found);
}

// pg_dump stands SELECT NULL in for a view that needs a primary key, and a parallel restore may create the triggers
// before it brings the real query. A restore is known by its turning check_function_bodies off.
bool is_restoring_placeholder(Oid view) {
  if (check_function_bodies || call(get_rel_relkind, view) != RELKIND_VIEW) return false;
  const pg::OpenRelation relation(view, AccessShareLock);
  const Query* query = call(get_view_query, relation.get());
  return query->jointree->fromlist == NIL && !query->hasSubLinks && !query->setOperations;
}

void before_replacing_view(RangeVar* name) {
  const Oid view = call(RangeVarGetRelidExtended, name, NoLock, RVR_MISSING_OK, nullptr, nullptr);
  if (!OidIsValid(view) || !pg::owns(GetUserId(), view) || is_restoring_placeholder(view)) return;
  std::set<Oid> readers;
  add_readers(view, readers);
  for (const Oid reader : readers) {
    // A constraint that is disabled, or half restored, gets no new triggers.
    if (installed_triggers(reader).empty()) continue;
    const std::optional<Rule> rule = load_rule(reader);
    if (!rule || coverage_of(*rule) == Coverage::incomplete) continue;
    lock_out_writers(*rule);
    conclude_work(reader);
    touched.redefined.insert(reader);
  }
}

void before_ddl(Node* statement) {
  last_ddl_in = GetCurrentSubTransactionId();
  check_moving_rows(statement);
  if (IsA(statement, ViewStmt) && castNode(ViewStmt, statement)->replace)
    before_replacing_view(castNode(ViewStmt, statement)->view);
  if (IsA(statement, RuleStmt) && castNode(RuleStmt, statement)->event == CMD_SELECT) {
    before_replacing_view(castNode(RuleStmt, statement)->relation);
  }
}

void refuse_unchecked_loss(Oid table) {
  if (SessionReplicationRole == SESSION_REPLICATION_ROLE_REPLICA) return;
  for (const Oid view : constraints_on(table)) {
    const std::optional<Rule> rule = was_checked(view) ? std::nullopt : load_rule(view);
    if (!rule || coverage_of(*rule) != Coverage::enforced) continue;
    for (const WatchedTable& watched : rule->tables) {
      if (watched.table->id != table || watched.table->only || !watched.losses_matter) continue;
      throw UserError(sqlstate::feature_not_supported,
                      "constraint \"" + rule->name + "\" cannot check this drop of a child of table \"" +
                          pg::relation_name(table) + "\"",
                      "Drop the child first with DROP TABLE, which is checked, or disable the constraint meanwhile.");
    }
  }
}

// Like an index, a constraint follows its tables to their new owner.
void follow_owner(const Rule& rule, Oid table) {
  const Oid new_owner = pg::owner_of(table);
  if (owns_tables(rule.owner, rule) || !owns_tables(new_owner, rule)) return;
  call(ATExecChangeOwner, rule.view, new_owner, true, AccessExclusiveLock);
}

bool changes_owner(Node* statement) {
  return IsA(statement, AlterTableStmt) &&
         std::ranges::count(pg::items<AlterTableCmd>(castNode(AlterTableStmt, statement)->cmds), AT_ChangeOwner,
                            &AlterTableCmd::subtype) > 0;
}

// SET CONSTRAINTS knows a constraint by the name and schema of its trigger.
void follow_name(Oid relation) {
  std::vector<Oid> views = constraints_on(relation);
  views.push_back(relation);
  for (const Oid view : views) {
    const std::vector<InstalledTrigger> triggers = installed_triggers(view);
    if (std::ranges::count(triggers, Duty::deferral, &InstalledTrigger::duty) == 0) continue;
    if (const std::optional<Rule> rule = load_rule(view)) update_triggers(*rule);
    enforce::forget_modes();
  }
}

void after_ddl(Node* statement) {
  const Touched done = std::exchange(touched, {});
  for (const Oid table : done.shrunk) refuse_unchecked_loss(table);
  if (IsA(statement, DropStmt) || IsA(statement, AlterTableStmt)) forget_checks();

  std::set<Oid> views = done.redefined;
  for (const Oid table : done.families) std::ranges::copy(constraints_on(table), std::inserter(views, views.end()));
  for (const Oid view : views) {
    const std::optional<Rule> rule = load_rule(view);
    if (!rule) continue;
    if (done.redefined.contains(view)) {
      require_enforceable(*rule);
      install_triggers(*rule, false);
    } else {
      update_triggers(*rule);
    }
  }
  for (const Oid relation : done.relations) {
    if (IsA(statement, RenameStmt) || IsA(statement, AlterObjectSchemaStmt)) follow_name(relation);
    for (const Oid view : changes_owner(statement) ? constraints_on(relation) : std::vector<Oid>()) {
      if (const std::optional<Rule> rule = load_rule(view)) follow_owner(*rule, relation);
    }
  }
  enforce::end_statement(statement);
}

// The last resort for a rewrite that check_moving_rows did not foresee.
void before_rewrite() {
  const Oid table = call([] {
    LOCAL_FCINFO(no_arguments, 0);
    return DatumGetObjectId(pg_event_trigger_table_rewrite_oid(no_arguments));
  });
  for (const Oid view : constraints_on(table)) {
    const enforce::Tracker* tracker = enforce::existing_tracker_of(view);
    if (!tracker || !tracker->needs_old_state()) continue;
    throw UserError(sqlstate::object_in_use,
                    "cannot rewrite table \"" + pg::relation_name(table) + "\" while constraint \"" +
                        pg::relation_name(view) + "\" has changes to check",
                    "Commit the changes first.");
  }
}

}  // namespace

void watch_objects() {
  next_object_access = std::exchange(object_access_hook, on_object_access);
  RegisterXactCallback([](XactEvent, void*) { forget_touched(); }, nullptr);
  RegisterSubXactCallback(
      [](SubXactEvent event, SubTransactionId ending, SubTransactionId, void*) {
        if (event == SUBXACT_EVENT_ABORT_SUB && last_ddl_in >= ending) forget_touched();
      },
      nullptr);
}

}  // namespace icsimp::server

ICSIMP_FUNCTION(icsimp_on_ddl) {
  using namespace icsimp;
  if (!CALLED_AS_EVENT_TRIGGER(fcinfo))
    throw UserError("39P03", "icsimp.on_ddl() may only be called as an event trigger");
  const auto* event = reinterpret_cast<EventTriggerData*>(fcinfo->context);
  const pg::Scratch scratch;
  const std::string_view name = event->event;
  if (name == "ddl_command_start") server::before_ddl(event->parsetree);
  if (name == "ddl_command_end") server::after_ddl(event->parsetree);
  if (name == "table_rewrite") server::before_rewrite();
  PG_RETURN_VOID();
}
