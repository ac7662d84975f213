// DDL that changes rows without firing row triggers. It is judged like TRUNCATE, against a copy of the violations.
#include "server/ddl.h"

#include "enforce/statements.h"
#include "enforce/transaction.h"
#include "pg/catalog.h"
#include "pg/nodes.h"
#include "server/table_locks.h"
#include "server/triggers.h"

extern "C" {
#include <catalog/partition.h>
#include <catalog/pg_inherits.h>
#include <commands/tablecmds.h>
#include <commands/trigger.h>
}

namespace icsimp::server {
namespace {

using logic::Direction;
using pg::call;

std::set<Oid> checked;

bool has_pages(Oid table, LOCKMODE lock) {
  return std::ranges::any_of(pg::family_of(table, lock), [](Oid member) { return pg::pages_of(member) > 0; });
}

// Calls `action` for each enforced constraint that rows of `table`, coming or going, could violate.
void for_each_at_risk(Oid table, Direction direction, const std::function<void(enforce::Tracker&, const Rule&)>& action,
                      bool may_return = true) {
  if (SessionReplicationRole == SESSION_REPLICATION_ROLE_REPLICA) return;
  for (const Oid view : constraints_on(table)) {
    enforce::Tracker* tracker = enforce::tracker_of(view);
    const enforce::Program* program = tracker ? tracker->program() : nullptr;
    if (!program || coverage_of(program->rule) != Coverage::enforced) continue;
    const bool at_risk = std::ranges::any_of(program->rule.tables, [&](const WatchedTable& watched) {
      // A deferred change may go on to bring lost rows back, with their old violations.
      const bool matters = watched.matters(direction) ||
                           (direction == Direction::lost && may_return && enforce::is_deferred(program->rule));
      return matters && std::ranges::count(watched.members, table) > 0;
    });
    if (at_risk) action(*tracker, program->rule);
  }
}

void judge_afterwards(Node* statement, enforce::Tracker& tracker, Oid table) {
  checked.insert(tracker.view());
  enforce::begin_statement(statement);
  tracker.keep_baseline(enforce::start_of_change(), table);
}

Oid lock_owned(RangeVar* name, LOCKMODE lock) {
  return call(RangeVarGetRelidExtended, name, lock, RVR_MISSING_OK, RangeVarCallbackOwnsRelation, nullptr);
}

void check_joining(Node* statement, Oid parent, Oid child) {
  if (!OidIsValid(parent) || !OidIsValid(child)) return;
  for_each_at_risk(parent, Direction::gained, [&](enforce::Tracker& tracker, const Rule& rule) {
    if (!has_pages(child, AccessExclusiveLock)) return;
    lock_out_writers(rule);
    judge_afterwards(statement, tracker, parent);
  });
}

// The exclusive lock on the child keeps every other writer from validating.
void check_leaving(Node* statement, Oid child) {
  if (!OidIsValid(child)) return;
  for_each_at_risk(child, Direction::lost, [&](enforce::Tracker& tracker, const Rule&) {
    if (has_pages(child, AccessExclusiveLock)) judge_afterwards(statement, tracker, child);
  });
}

void check_detaching(Node* statement, Oid parent, const PartitionCmd* command) {
  if (!command->concurrent) {
    const Oid child = call(RangeVarGetRelidExtended, command->name, NoLock, RVR_MISSING_OK, nullptr, nullptr);
    const bool is_its_child =
        OidIsValid(child) && call(get_rel_relispartition, child) && call(get_partition_parent, child, true) == parent;
    return check_leaving(statement, is_its_child ? child : InvalidOid);
  }
  for_each_at_risk(
      parent, Direction::lost,
      [](enforce::Tracker&, const Rule& rule) {
        throw UserError(sqlstate::feature_not_supported,
                        "constraint \"" + rule.name + "\" cannot check a partition that is detached concurrently",
                        "Detach it without CONCURRENTLY, or disable the constraint meanwhile.");
      },
      false);
}

// A rewrite stamps every row with the present command, so the state before this transaction's writes is lost.
void prepare_for_rewrite(Node* statement, Oid table) {
  for (const Oid member : pg::family_of(table, NoLock)) {
    for (const Oid view : constraints_on(member)) {
      enforce::Tracker* tracker = enforce::existing_tracker_of(view);
      if (!tracker || !tracker->needs_old_state()) continue;
      call(LockRelationOid, member, AccessExclusiveLock);
      tracker->validate_early();
      if (tracker->has_pending()) judge_afterwards(statement, *tracker, member);
    }
  }
}

// The server refuses to retype a column that a view names, but not one that it reads as part of a whole row.
void refuse_retyping(Oid table, const char* column) {
  const std::string name = pg::quoted(column);
  for (const Oid member : pg::family_of(table, NoLock)) {
    for (const Oid view : constraints_on(member)) {
      const std::optional<Rule> rule = load_rule_if_sound(view);
      if (!rule || !rule->reads_whole_rows) continue;
      for (const WatchedTable& watched : rule->tables) {
        const auto is_column = [&](std::size_t position) { return watched.table->columns[position].sql == name; };
        if (std::ranges::count(watched.members, member) == 0 || std::ranges::none_of(watched.logged, is_column))
          continue;
        throw UserError(
            sqlstate::feature_not_supported,
            "cannot alter type of column " + name + ", because constraint \"" + rule->name + "\" reads whole rows",
            "Disable the constraint meanwhile. The violations that this adds are then tolerated.");
      }
    }
  }
}

void check_altering(AlterTableStmt* statement) {
  Node* node = pg::as_node(statement);
  const auto table = [&] {
    return call(AlterTableLookupRelation, statement, call(AlterTableGetLockLevel, statement->cmds));
  };
  for (const AlterTableCmd* command : pg::items<AlterTableCmd>(statement->cmds)) {
    switch (command->subtype) {
      case AT_AttachPartition:
        if (const Oid parent = table(); OidIsValid(parent) && !constraints_on(parent).empty()) {
          check_joining(node, parent, lock_owned(castNode(PartitionCmd, command->def)->name, AccessExclusiveLock));
        }
        break;
      case AT_AddInherit:
        if (const Oid child = table(); OidIsValid(child)) {
          check_joining(node, lock_owned(castNode(RangeVar, command->def), ShareUpdateExclusiveLock), child);
        }
        break;
      case AT_DetachPartition:
        check_detaching(node, table(), castNode(PartitionCmd, command->def));
        break;
      case AT_DropInherit:
        check_leaving(node, table());
        break;
#if PG_VERSION_NUM >= 170000
      case AT_SetExpression:
        if (const Oid altered = table(); OidIsValid(altered)) {
          for (const Oid member : pg::family_of(altered, AccessExclusiveLock)) {
            check_leaving(node, member);
            check_joining(node, member, member);
          }
        }
        [[fallthrough]];
#endif
      case AT_AddColumn:
      case AT_AlterColumnType:
      case AT_SetLogged:
      case AT_SetUnLogged:
      case AT_SetAccessMethod:
        if (const Oid altered = table(); OidIsValid(altered)) {
          if (command->subtype == AT_AlterColumnType) refuse_retyping(altered, command->name);
          prepare_for_rewrite(node, altered);
        }
        break;
      default:
        break;
    }
  }
}

void check_dropping(DropStmt* statement) {
  std::vector<Oid> tables;
  for (List* name : pg::items<List>(statement->objects)) {
    tables.push_back(call([&] { return RangeVarGetRelid(makeRangeVarFromNameList(name), NoLock, true); }));
  }
  for (const Oid table : tables) {
    if (!OidIsValid(table) || !call(has_superclass, table) || !pg::owns(GetUserId(), table) ||
        constraints_on(table).empty())
      continue;
    // In the order in which DROP TABLE takes them.
    if (call(get_rel_relispartition, table))
      call(LockRelationOid, call(get_partition_parent, table, true), AccessExclusiveLock);
    check_leaving(pg::as_node(statement), table);
  }
}

}  // namespace

void check_moving_rows(Node* statement) {
  if (IsA(statement, AlterTableStmt)) check_altering(castNode(AlterTableStmt, statement));
  if (IsA(statement, DropStmt) && castNode(DropStmt, statement)->removeType == OBJECT_TABLE) {
    check_dropping(castNode(DropStmt, statement));
  }
}

bool was_checked(Oid view) { return checked.contains(view); }

void forget_checks() { checked.clear(); }

}  // namespace icsimp::server
