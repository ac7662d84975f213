#include "commands/ddl/moving_rows.h"

#include "catalog/table_locks.h"
#include "catalog/triggers.h"
#include "commands/ddl/securing.h"
#include "commands/ddl/statement.h"
#include "enforce/commit/transaction.h"
#include "enforce/monitor/warnings.h"
#include "enforce/writes/changed_rows.h"
#include "enforce/writes/statements.h"
#include "pg/catalog.h"
#include "pg/nodes.h"

extern "C" {
#include <catalog/partition.h>
#include <catalog/pg_inherits.h>
#include <commands/tablecmds.h>
}

namespace icsimp::commands {
namespace {

using logic::Direction;
using pg::call;

std::set<Oid> checked;

using Risk = std::function<bool(const catalog::Rule&, const catalog::WatchedTable&)>;

// The enforced constraints that read `table` in a way that is at risk.
std::vector<enforce::Tracker*> trackers_at_risk(Oid table, const Risk& is_at_risk) {
  std::vector<enforce::Tracker*> found;
  for (const Oid view : catalog::constraints_on(table)) {
    enforce::Tracker* tracker = enforce::tracker_of(view);
    if (!tracker || tracker->may_miss_writes()) continue;
    const catalog::Rule& rule = tracker->known_rule();
    if (std::ranges::any_of(rule.tables, [&](const catalog::WatchedTable& watched) {
          return std::ranges::count(watched.members, table) > 0 && is_at_risk(rule, watched);
        })) {
      found.push_back(tracker);
    }
  }
  return found;
}

void judge_afterwards(Node* statement, Oid table, const Risk& is_at_risk) {
  for (enforce::Tracker* tracker : trackers_at_risk(table, is_at_risk)) {
    checked.insert(tracker->view());
    enforce::begin_statement(statement);
    tracker->keep_baseline(enforce::start_of_change(), table);
  }
}

// `moving` is the child whose rows `table` gains or loses.
void check_moving(Node* statement, Oid table, Oid moving, Direction direction) {
  if (!OidIsValid(table) || !OidIsValid(moving) || catalog::constraints_on(table).empty()) return;
  pg::family_of(moving, AccessExclusiveLock);
  if (!pg::has_pages(moving)) return;
  const auto is_own_change = [&](const catalog::Rule& rule, const catalog::WatchedTable& watched) {
    const bool is_in_family =
        direction == Direction::gained ? !rule.stored_table(watched.table).only : watched.table->id != table;
    return rule.is_stand_in(watched.table) && is_in_family && watched.matters(direction);
  };
  for (enforce::Tracker* tracker : trackers_at_risk(table, is_own_change))
    enforce::judge_all_rows(*tracker, table, pg::family_of(moving, NoLock), direction, enforce::trigger_depth());
  // A deferred change may go on to bring back an old violation that this one repairs.
  judge_afterwards(statement, table, [&](const catalog::Rule& rule, const catalog::WatchedTable& watched) {
    return watched.matters(direction) || enforce::is_deferred(rule);
  });
}

Oid lock_owned(RangeVar* name, LOCKMODE lock) {
  return call(RangeVarGetRelidExtended, name, lock, RVR_MISSING_OK, RangeVarCallbackOwnsRelation, nullptr);
}

// Both only spare a deadlock: they act on names that are not locked yet.
void prepare_to_join(Oid parent, Oid child) {
  if (!OidIsValid(parent) || !OidIsValid(child)) return;
  std::set<Oid> views;
  for (const Oid view : catalog::constraints_on(parent)) {
    const auto watches_gains = [&](Oid member) { return catalog::watches(view, member, catalog::Duty::inserted); };
    if (std::ranges::any_of(pg::family_of(parent, NoLock), watches_gains)) views.insert(view);
  }
  if (views.empty() || !pg::has_pages(child)) return;
  catalog::take_turns(views, {{parent, ShareUpdateExclusiveLock}, {child, AccessExclusiveLock}});
}

void prepare_to_leave(Oid child) {
  const std::vector<Oid> views = catalog::constraints_on(child);
  if (views.empty()) return;
  pg::TableLocks locks{{child, AccessExclusiveLock}};
  // In the order in which the server takes them.
  if (call(get_rel_relispartition, child))
    locks.insert(locks.begin(), {call(get_partition_parent, child, true), AccessExclusiveLock});
  std::ranges::copy(catalog::turns_of({views.begin(), views.end()}), std::back_inserter(locks));
  pg::lock_together(locks);
}

void check_leaving(Node* statement, Oid child) {
  prepare_to_leave(child);
  check_moving(statement, child, child, Direction::lost);
}

void check_detaching(Node* statement, Oid parent, const PartitionCmd* command) {
  if (!OidIsValid(parent)) return;
  if (!command->concurrent) {
    const Oid child = pg::find_relation(command->name);
    if (OidIsValid(child) && call(get_rel_relispartition, child) && call(get_partition_parent, child, true) == parent)
      check_leaving(statement, child);
    return;
  }
  const auto needs_rows = [](const catalog::Rule&, const catalog::WatchedTable& watched) {
    return watched.losses_matter;
  };
  for (const enforce::Tracker* tracker : trackers_at_risk(parent, needs_rows)) {
    enforce::refuse(tracker->known_rule(),
                    UserError(sqlstate::feature_not_supported,
                              "constraint \"" + tracker->known_rule().name +
                                  "\" cannot check a partition that is detached concurrently",
                              "Detach it without CONCURRENTLY, or disable the constraint meanwhile."));
  }
}

bool adds_primary_key(const AlterTableCmd* command) {
  const auto is_key = [](const Constraint* constraint) { return constraint->contype == CONSTR_PRIMARY; };
  if (command->subtype == AT_AddColumn)
    return std::ranges::any_of(pg::items<Constraint>(castNode(ColumnDef, command->def)->constraints), is_key);
  return command->subtype == AT_AddConstraint && is_key(castNode(Constraint, command->def));
}

// A deferred change is compared with the state before the key, in which the key's columns identified nothing.
void check_new_key(Node* statement, Oid table) {
  if (!OidIsValid(table) || enforce::is_whole_transaction(CMDTAG_ALTER_TABLE) || !pg::has_pages(table)) return;
  for (const Oid member : pg::family_of(table, NoLock)) {
    judge_afterwards(statement, member, [&](const catalog::Rule& rule, const catalog::WatchedTable& watched) {
      return watched.table->id == member && !rule.transition && enforce::is_deferred(rule);
    });
  }
}

void check_altering(AlterTableStmt* statement) {
  Node* node = pg::as_node(statement);
  const auto lock_table = [&] {
    return call(AlterTableLookupRelation, statement, call(AlterTableGetLockLevel, statement->cmds));
  };
  for (const AlterTableCmd* command : pg::items<AlterTableCmd>(statement->cmds)) {
    if (command->subtype == AT_AttachPartition && statement->objtype != OBJECT_INDEX) {
      RangeVar* child = castNode(PartitionCmd, command->def)->name;
      prepare_to_join(find_owned(statement->relation), find_owned(child));
      const Oid parent = lock_table();
      if (OidIsValid(parent)) check_moving(node, parent, lock_owned(child, AccessExclusiveLock), Direction::gained);
    } else if (command->subtype == AT_AddInherit) {
      auto* parent = castNode(RangeVar, command->def);
      prepare_to_join(find_owned(parent), find_owned(statement->relation));
      const Oid child = lock_table();
      if (OidIsValid(child)) check_moving(node, lock_owned(parent, ShareUpdateExclusiveLock), child, Direction::gained);
    } else if (command->subtype == AT_DetachPartition) {
      const auto* detach = castNode(PartitionCmd, command->def);
      const Oid child = find_owned(statement->relation) && !detach->concurrent ? find_owned(detach->name) : InvalidOid;
      prepare_to_leave(child);
      check_detaching(node, lock_table(), detach);
    } else if (command->subtype == AT_DropInherit) {
      prepare_to_leave(find_owned(statement->relation));
      check_leaving(node, lock_table());
    } else if (adds_primary_key(command)) {
      wait_for_turns(node);
      check_new_key(node, lock_table());
    }
  }
}

void check_dropping(DropStmt* statement) {
  for (List* name : pg::items<List>(statement->objects)) {
    const Oid table = find_owned(call(makeRangeVarFromNameList, name));
    if (OidIsValid(table) && call(has_superclass, table)) check_leaving(pg::as_node(statement), table);
  }
}

}  // namespace

void check_moving_rows(Node* statement) {
  if (IsA(statement, AlterTableStmt)) check_altering(castNode(AlterTableStmt, statement));
  if (IsA(statement, DropStmt) && castNode(DropStmt, statement)->removeType == OBJECT_TABLE) {
    check_dropping(castNode(DropStmt, statement));
  }
}

void check_changing_column(Node* statement, Oid table, AttrNumber column) {
  if (!pg::has_pages(table)) return;
  const std::string name = pg::quoted(call(get_attname, table, column, false));
  judge_afterwards(statement, table, [&](const catalog::Rule& rule, const catalog::WatchedTable& watched) {
    return rule.virtual_columns.contains({table, column}) ||
           std::ranges::any_of(watched.logged, [&](std::size_t at) { return watched.table->columns[at].sql == name; });
  });
}

bool was_checked(Oid view) { return checked.contains(view); }

void forget_checks() { checked.clear(); }

}  // namespace icsimp::commands
