#include "commands/ddl/securing.h"

#include "catalog/table_locks.h"
#include "catalog/triggers.h"
#include "commands/ddl/columns.h"
#include "commands/ddl/statement.h"
#include "enforce/commit/transaction.h"
#include "enforce/monitor/warnings.h"
#include "enforce/writes/statements.h"
#include "pg/catalog.h"
#include "pg/nodes.h"

extern "C" {
#include <catalog/partition.h>
#include <commands/tablecmds.h>
}

namespace icsimp::commands {
namespace {

using pg::call;

// What a statement is about to do.
struct Reach {
  pg::TableLocks locks;
  std::vector<Oid> tables;   // whose past it may hide or misrepresent
  std::vector<Oid> gaining;  // the rows of those tables
  bool changes_whole_rows = false;

  void add(Oid table, LOCKMODE mode) {
    if (!OidIsValid(table)) return;
    locks.push_back({table, mode});
    tables.push_back(table);
  }

  void add_family(Oid table, LOCKMODE mode) {
    if (!OidIsValid(table)) return;
    for (const Oid member : pg::family_of(table, NoLock)) locks.push_back({member, mode});
    tables.push_back(table);
  }

  // A new partition narrows the bounds of the default one, and of no other.
  void add_parent(Oid parent, LOCKMODE mode) {
    if (!OidIsValid(parent)) return;
    locks.push_back({parent, mode});
    gaining.push_back(parent);
    add_family(call(get_default_partition_oid, parent), AccessExclusiveLock);
  }
};

bool is_harmless(const AlterTableCmd* command) {
  switch (command->subtype) {
    case AT_AddConstraint:
      return castNode(Constraint, command->def)->contype == CONSTR_FOREIGN;
    case AT_AlterConstraint:
#if PG_VERSION_NUM >= 180000
      // It can pass a NOT NULL on to children.
      return !castNode(ATAlterConstraint, command->def)->alterInheritability;
#endif
    case AT_DropConstraint:
    case AT_DropNotNull:
    case AT_ColumnDefault:
    case AT_SetStatistics:
    case AT_SetOptions:
    case AT_ResetOptions:
    case AT_SetStorage:
    case AT_SetCompression:
    case AT_SetRelOptions:
    case AT_ResetRelOptions:
    case AT_ChangeOwner:
    case AT_ClusterOn:
    case AT_DropCluster:
    case AT_ReplicaIdentity:
    case AT_EnableTrig:
    case AT_EnableAlwaysTrig:
    case AT_EnableReplicaTrig:
    case AT_DisableTrig:
    case AT_EnableTrigAll:
    case AT_DisableTrigAll:
    case AT_EnableTrigUser:
    case AT_DisableTrigUser:
    case AT_EnableRowSecurity:
    case AT_DisableRowSecurity:
    case AT_ForceRowSecurity:
    case AT_NoForceRowSecurity:
      return true;
    default:
      return false;
  }
}

Reach reach_of_altering(AlterTableStmt* statement) {
  Reach reach;
  const Oid table = find_owned(statement->relation);
  if (!OidIsValid(table) || statement->objtype == OBJECT_INDEX) return reach;
  reach.changes_whole_rows = has_command(statement, {AT_AddColumn, AT_DropColumn});
  for (const AlterTableCmd* command : pg::items<AlterTableCmd>(statement->cmds)) {
    if (command->subtype == AT_AttachPartition) {
      reach.add_parent(table, ShareUpdateExclusiveLock);
      reach.add_family(find_owned(castNode(PartitionCmd, command->def)->name), AccessExclusiveLock);
    } else if (command->subtype == AT_DetachPartition) {
      reach.locks.push_back({table, call(AlterTableGetLockLevel, statement->cmds)});
      reach.add_family(find_partition(table, castNode(PartitionCmd, command->def)->name), reach.locks.back().mode);
    } else if (!is_harmless(command)) {
      if (command->subtype == AT_AddInherit)
        reach.add_parent(find_owned(castNode(RangeVar, command->def)), ShareUpdateExclusiveLock);
      if (!reach.tables.empty()) continue;
      std::ranges::copy(locks_for_altering(statement, table), std::back_inserter(reach.locks));
      reach.tables.push_back(table);
    }
  }
  return reach;
}

// Which children such a statement drops is only known once they are gone.
void add_children_at_risk(Reach& reach, const std::function<bool(Oid)>& may_go) {
  for (const enforce::Tracker* tracker : enforce::trackers_with_work()) {
    for (const catalog::WatchedTable& watched : tracker->known_rule().tables) {
      std::copy_if(watched.members.begin() + 1, watched.members.end(), std::back_inserter(reach.tables),
                   [&](Oid child) { return !pg::relation_name(child).empty() && may_go(child); });
    }
  }
}

Reach reach_of_dropping(DropStmt* statement) {
  Reach reach;
  if (statement->removeType == OBJECT_TABLE) {
    for (List* name : pg::items<List>(statement->objects)) {
      const Oid table = find_droppable(name);
      if (OidIsValid(table) && call(get_rel_relispartition, table))
        reach.locks.push_back({call(get_partition_parent, table, true), AccessExclusiveLock});
      reach.add_family(table, AccessExclusiveLock);
    }
  } else if (statement->behavior == DROP_CASCADE && statement->removeType == OBJECT_SCHEMA) {
    add_children_at_risk(reach, [&](Oid child) {
      return std::ranges::any_of(pg::items<String>(statement->objects),
                                 [&](const String* schema) { return pg::schema_name_of(child) == schema->sval; });
    });
  } else if (statement->removeType == OBJECT_EXTENSION) {
    add_children_at_risk(reach, [](Oid) { return true; });
  }
  return reach;
}

Reach reach_of(Node* statement) {
  Reach reach;
  switch (nodeTag(statement)) {
    case T_AlterTableStmt:
      return reach_of_altering(castNode(AlterTableStmt, statement));
    case T_DropStmt:
      return reach_of_dropping(castNode(DropStmt, statement));
    case T_DropOwnedStmt:
      add_children_at_risk(reach, [](Oid child) { return pg::may_drop(GetUserId(), child); });
      break;
    case T_CreateStmt:
      if (const auto* create = castNode(CreateStmt, statement); create->partbound)
        reach.add_parent(find_owned(linitial_node(RangeVar, create->inhRelations)), AccessExclusiveLock);
      break;
    case T_IndexStmt:
      // The server itself keeps a new index from old snapshots that it would not serve.
      if (const auto* index = castNode(IndexStmt, statement); index->unique)
        reach.add(find_owned(index->relation), ShareLock);
      break;
    case T_ReindexStmt:
      // It can make a unique index valid.
      if (const RangeVar* name = castNode(ReindexStmt, statement)->relation)
        reach.add(find_maintained(name), ShareLock);
      break;
    case T_ClusterStmt:
      if (const RangeVar* name = castNode(ClusterStmt, statement)->relation)
        reach.add(find_maintained(name), AccessExclusiveLock);
      break;
    default:
      break;
  }
  return reach;
}

std::set<Oid> constraints_at_stake(const Reach& reach) {
  std::vector<Oid> tables = reach.gaining;
  for (const Oid table : reach.tables) std::ranges::copy(pg::family_of(table, NoLock), std::back_inserter(tables));
  std::set<Oid> views;
  for (const Oid table : tables) std::ranges::copy(constraints_at_work_on(table), std::inserter(views, views.end()));
  // Inside a write, the change has begun whether or not it has logged a row.
  std::erase_if(views, [](Oid view) {
    const enforce::Tracker* tracker = enforce::existing_tracker_of(view);
    return !enforce::is_inside_write() && !(tracker && tracker->has_work());
  });
  return views;
}

// A rule about changes logs its table's key, to show it.
void conclude_before_losing_key(Node* statement) {
  if (!IsA(statement, AlterTableStmt) || !has_command(castNode(AlterTableStmt, statement), {AT_DropConstraint})) return;
  const Oid table = find_owned(castNode(AlterTableStmt, statement)->relation);
  for (enforce::Tracker* tracker : enforce::trackers_with_work()) {
    const catalog::Rule& rule = tracker->known_rule();
    if (rule.transition && rule.transition->table->id == table) tracker->conclude_changes();
  }
}

bool reaches_children(const AlterTableStmt* statement) {
  return changes_values(statement) ||
         has_command(statement, {AT_AddColumn, AT_DropColumn, AT_ColumnDefault, AT_SetNotNull, AT_DropNotNull,
                                 AT_DropExpression, AT_SetStorage, AT_AddConstraint, AT_DropConstraint});
}

}  // namespace

void secure_work(Node* statement, const void* identity) {
  conclude_before_losing_key(statement);
  const Reach guess = reach_of(statement);
  const std::set<Oid> guessed_views = constraints_at_stake(guess);
  if (guessed_views.empty()) return;
  // A table that never held a row has no past to hide. Only under the statement's locks is that sure to last.
  catalog::take_turns(std::ranges::any_of(guess.tables, pg::has_pages) ? guessed_views : std::set<Oid>(), guess.locks);
  const Reach reach = reach_of(statement);
  pg::lock_together(reach.locks);
  if (std::ranges::none_of(reach.tables, pg::has_pages)) return;
  for (const Oid view : constraints_at_stake(reach)) {
    enforce::Tracker* tracker = enforce::tracker_of(view);
    if (!tracker) continue;
    if (enforce::is_inside_write()) tracker->open(enforce::start_of_change(view));
    if (tracker->may_miss_writes() || (reach.changes_whole_rows && tracker->known_rule().reads_whole_rows)) {
      tracker->begin_unchecked(identity);
    } else {
      tracker->secure();
    }
  }
}

void refuse_unsecured_work(Node* statement) {
  const Reach reach = reach_of(statement);
  if (std::ranges::none_of(reach.tables, pg::has_pages)) return;
  for (const Oid view : constraints_at_stake(reach)) {
    enforce::Tracker* tracker = enforce::existing_tracker_of(view);
    if (!tracker || !tracker->has_pending() || tracker->has_baseline() || tracker->known_rule().transition) continue;
    enforce::refuse(
        tracker->known_rule(),
        UserError(sqlstate::object_in_use,
                  "constraint \"" + pg::relation_name(view) +
                      "\" cannot defer the check of what an event trigger wrote before this statement",
                  "Write before the statement, or in an event trigger whose name sorts before \"icsimp\"."));
    tracker->forget();
  }
}

pg::TableLocks locks_of(Node* statement) {
  Reach reach;
  const auto add = [&](const RangeVar* name, LOCKMODE mode, bool with_children) {
    const Oid table = name ? find_owned(name) : InvalidOid;
    with_children && name->inh ? reach.add_family(table, mode) : reach.add(table, mode);
  };
  if (const auto* rename = reinterpret_cast<RenameStmt*>(statement); IsA(statement, RenameStmt))
    add(rename->relation, AccessExclusiveLock, rename->renameType == OBJECT_COLUMN);
  if (IsA(statement, AlterObjectSchemaStmt))
    add(castNode(AlterObjectSchemaStmt, statement)->relation, AccessExclusiveLock, false);
  if (const auto* alter = reinterpret_cast<AlterTableStmt*>(statement); IsA(statement, AlterTableStmt)) {
    const LOCKMODE mode = call(AlterTableGetLockLevel, alter->cmds);
    if (mode != AccessExclusiveLock && !has_command(alter, {AT_AttachPartition})) return {};
    add(alter->relation, mode, reaches_children(alter));
  }
  for (const RangeVar* name :
       pg::items<RangeVar>(IsA(statement, TruncateStmt) ? castNode(TruncateStmt, statement)->relations : NIL)) {
    const Oid table = find_truncatable(name);
    name->inh ? reach.add_family(table, AccessExclusiveLock) : reach.add(table, AccessExclusiveLock);
  }
  std::ranges::copy(reach_of(statement).locks, std::back_inserter(reach.locks));
  std::ranges::copy(catalog::locks_for_dropping(find_cascading_drops(statement)), std::back_inserter(reach.locks));
  return reach.locks;
}

void wait_for_turns(Node* statement) {
  pg::TableLocks locks = locks_of(statement);
  std::set<Oid> tables;
  for (const pg::TableLock lock : locks) {
    if (lock.mode == AccessExclusiveLock && !tables.contains(lock.table))
      std::ranges::copy(pg::family_of(lock.table, NoLock), std::inserter(tables, tables.end()));
  }
  std::set<Oid> views;
  for (const Oid table : tables) std::ranges::copy(catalog::constraints_on(table), std::inserter(views, views.end()));
  if (views.empty()) return;
  // The trigger of a TRUNCATE knows whether it needs a turn.
  if (IsA(statement, TruncateStmt)) views.clear();
  std::ranges::copy(catalog::turns_of(views), std::back_inserter(locks));
  pg::lock_together(locks);
}

}  // namespace icsimp::commands
