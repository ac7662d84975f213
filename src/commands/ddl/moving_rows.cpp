#include "commands/ddl/moving_rows.h"

#include "catalog/table_locks.h"
#include "catalog/triggers.h"
#include "commands/ddl/securing.h"
#include "commands/ddl/statement.h"
#include "enforce/commit/transaction.h"
#include "enforce/monitor/warnings.h"
#include "enforce/writes/changed_rows.h"
#include "enforce/writes/lost_state.h"
#include "enforce/writes/statements.h"
#include "enforce/writes/totals_upkeep.h"
#include "pg/catalog.h"
#include "pg/nodes.h"

extern "C" {
#include <catalog/pg_inherits.h>
#include <commands/tablecmds.h>
#include <commands/trigger.h>
}

namespace icsimp::commands {
namespace {

using logic::Direction;
using pg::call;

using Risk = std::function<bool(const catalog::Rule&, const catalog::WatchedTable&)>;

// The enforced constraints that read `table` in a way that is at risk.
std::vector<enforce::Tracker*> trackers_at_risk(Oid table, const Risk& is_at_risk) {
  std::vector<enforce::Tracker*> found;
  for (const Oid view : constraints_at_work_on(table)) {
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

void judge_afterwards(RunningDdl& ddl, Oid table, const Risk& is_at_risk) {
  for (const Oid view : constraints_at_work_on(table)) {
    if (enforce::Tracker* tracker = enforce::tracker_of(view); tracker && tracker->may_miss_writes())
      ddl.checked.insert(view);
  }
  for (enforce::Tracker* tracker : trackers_at_risk(table, is_at_risk)) {
    ddl.checked.insert(tracker->view());
    enforce::begin_statement(ddl.statement);
    tracker->keep_baseline(enforce::start_of_change(tracker->view()), table);
    if (tracker->has_baseline() && !tracker->only_warns()) ddl.copied.insert(tracker->view());
  }
}

// The family of `moving`, less the tables that would belong to `root` if `moving` had just these parents.
std::vector<Oid> family_outside(Oid root, Oid moving, const std::vector<Oid>& parents) {
  std::vector<Oid> family = pg::family_of(moving, NoLock);
  std::erase_if(family, [&](Oid member) {
    std::set<Oid> seen;
    for (std::vector<Oid> left{member}; !left.empty();) {
      const Oid next = left.back();
      left.pop_back();
      if (seen.insert(next).second)
        std::ranges::copy(next == moving ? parents : pg::parents_of(next), std::back_inserter(left));
    }
    return seen.contains(root);
  });
  return family;
}

// `moving` is the child whose rows `table` gains or loses. With multiple inheritance, a rule's table may have some of
// them either way: `other_parents` are the child's before a gain, or after a loss.
void check_moving(RunningDdl& ddl, Oid table, Oid moving, Direction direction,
                  const std::optional<std::vector<Oid>>& other_parents = std::nullopt) {
  if (!OidIsValid(table) || !OidIsValid(moving) || catalog::constraints_on(table).empty()) return;
  pg::family_of(moving, AccessExclusiveLock);
  if (!pg::has_pages(moving)) return;
  const auto is_own_change = [&](const catalog::Rule& rule, const catalog::WatchedTable& watched) {
    const bool is_in_family =
        direction == Direction::gained ? !rule.stored_table(watched.table).only : watched.table->id != table;
    return rule.is_stand_in(watched.table) && is_in_family && watched.matters(direction);
  };
  for (enforce::Tracker* tracker : trackers_at_risk(table, is_own_change)) {
    const Oid root = tracker->known_rule().tables.front().table->id;
    const std::vector<Oid> moved =
        other_parents ? family_outside(root, moving, *other_parents) : pg::family_of(moving, NoLock);
    if (!moved.empty()) enforce::judge_all_rows(*tracker, table, moved, direction, enforce::trigger_depth());
    if (tracker->only_warns()) continue;
    for (const Oid member : pg::family_of(moving, NoLock)) ddl.judged[tracker->view()].insert(member);
  }
  // A deferred change may go on to bring back an old violation that this one repairs.
  judge_afterwards(ddl, table, [&](const catalog::Rule& rule, const catalog::WatchedTable& watched) {
    return watched.matters(direction) || enforce::is_deferred(rule);
  });
}

Oid lock_owned(RangeVar* name, LOCKMODE lock) {
  return call(RangeVarGetRelidExtended, name, lock, RVR_MISSING_OK, RangeVarCallbackOwnsRelation, nullptr);
}

void check_leaving(RunningDdl& ddl, Oid child) { check_moving(ddl, child, child, Direction::lost); }

// One statement can cut several paths to a table, and add others.
std::vector<Oid> parents_after(const AlterTableStmt* statement, Oid child) {
  std::vector<Oid> parents = pg::parents_of(child);
  for (const AlterTableCmd* command : pg::items<AlterTableCmd>(statement->cmds)) {
    if (command->subtype == AT_AddInherit) {
      parents.push_back(lock_owned(castNode(RangeVar, command->def), ShareUpdateExclusiveLock));
    } else if (command->subtype == AT_DropInherit) {
      std::erase(parents, call(RangeVarGetRelidExtended, castNode(RangeVar, command->def), AccessShareLock,
                               RVR_MISSING_OK, nullptr, nullptr));
    }
  }
  return parents;
}

// Nothing can be undone once the first of its transactions has committed.
void check_concurrent_detach(Oid parent) {
  const auto needs_rows = [](const catalog::Rule& rule, const catalog::WatchedTable& watched) {
    // An older snapshot can still update a row out of the partition, which would then pass for an insert.
    return watched.losses_matter || (rule.is_stand_in(watched.table) && rule.declaration.events.updates);
  };
  for (const enforce::Tracker* tracker : trackers_at_risk(parent, needs_rows)) {
    enforce::refuse(tracker->known_rule(),
                    UserError(sqlstate::feature_not_supported,
                              "constraint \"" + tracker->known_rule().name +
                                  "\" cannot check a partition that is detached concurrently",
                              "Detach it without CONCURRENTLY, or disable the constraint meanwhile."));
  }
  enforce::lose_totals_of(parent);
}

bool adds_primary_key(const AlterTableCmd* command) {
  const auto is_key = [](const Constraint* constraint) { return constraint->contype == CONSTR_PRIMARY; };
  if (command->subtype == AT_AddColumn)
    return std::ranges::any_of(pg::items<Constraint>(castNode(ColumnDef, command->def)->constraints), is_key);
  return command->subtype == AT_AddConstraint && is_key(castNode(Constraint, command->def));
}

// A deferred change is compared with the state before the key, in which the key's columns identified nothing.
void check_new_key(RunningDdl& ddl, Oid table) {
  if (!OidIsValid(table) || enforce::is_whole_transaction(CMDTAG_ALTER_TABLE) || !pg::has_pages(table)) return;
  for (const Oid member : pg::family_of(table, NoLock)) {
    judge_afterwards(ddl, member, [&](const catalog::Rule& rule, const catalog::WatchedTable& watched) {
      return watched.table->id == member && !rule.transition && enforce::is_deferred(rule);
    });
  }
}

void check_altering(RunningDdl& ddl, AlterTableStmt* statement) {
  const auto lock_table = [&] {
    return call(AlterTableLookupRelation, statement, call(AlterTableGetLockLevel, statement->cmds));
  };
  for (const AlterTableCmd* command : pg::items<AlterTableCmd>(statement->cmds)) {
    if (command->subtype == AT_AttachPartition && statement->objtype != OBJECT_INDEX) {
      RangeVar* child = castNode(PartitionCmd, command->def)->name;
      const Oid parent = lock_table();
      if (OidIsValid(parent)) check_moving(ddl, parent, lock_owned(child, AccessExclusiveLock), Direction::gained);
    } else if (command->subtype == AT_AddInherit) {
      auto* parent = castNode(RangeVar, command->def);
      const Oid child = lock_table();
      if (!OidIsValid(child)) continue;
      check_moving(ddl, lock_owned(parent, ShareUpdateExclusiveLock), child, Direction::gained, pg::parents_of(child));
    } else if (command->subtype == AT_DetachPartition) {
      const auto* detach = castNode(PartitionCmd, command->def);
      const Oid parent = lock_table();
      detach->concurrent ? check_concurrent_detach(parent) : check_leaving(ddl, find_partition(parent, detach->name));
    } else if (command->subtype == AT_DropInherit) {
      const Oid child = lock_table();
      if (OidIsValid(child)) check_moving(ddl, child, child, Direction::lost, parents_after(statement, child));
    } else if (adds_primary_key(command)) {
      check_new_key(ddl, lock_table());
    }
  }
}

void check_dropping(RunningDdl& ddl, DropStmt* statement) {
  for (List* name : pg::items<List>(statement->objects)) {
    const Oid table = find_droppable(name);
    if (OidIsValid(table) && call(has_superclass, table)) check_leaving(ddl, table);
  }
}

UserError unforeseen_move(const catalog::Rule& rule, const Move& move) {
  const std::string of_child = "a child of table \"" + pg::relation_name(move.ancestor) + "\"";
  if (pg::relation_name(move.link.child).empty()) {
    return {sqlstate::feature_not_supported, "constraint \"" + rule.name + "\" cannot check this drop of " + of_child,
            "Drop the child first with DROP TABLE, which is checked, or disable the constraint meanwhile."};
  }
  return {sqlstate::object_in_use,
          "constraint \"" + rule.name + "\" cannot check " + of_child + " that changed after this statement began",
          "Keep event triggers from filling or renaming the child."};
}

}  // namespace

void prepare_to_join(Node* statement) {
  if (!IsA(statement, AlterTableStmt)) return;
  const auto* alter = castNode(AlterTableStmt, statement);
  std::set<Oid> views;
  for (const AlterTableCmd* command : pg::items<AlterTableCmd>(alter->cmds)) {
    const bool attaches = command->subtype == AT_AttachPartition;
    if (!attaches && command->subtype != AT_AddInherit) continue;
    const Oid parent = find_owned(attaches ? alter->relation : castNode(RangeVar, command->def));
    const Oid child = find_owned(attaches ? castNode(PartitionCmd, command->def)->name : alter->relation);
    if (!OidIsValid(parent) || !OidIsValid(child)) continue;
    for (const Oid view : constraints_at_work_on(parent)) {
      const auto watches_gains = [&](Oid member) { return catalog::watches(view, member, catalog::Duty::inserted); };
      if (std::ranges::any_of(pg::family_of(parent, NoLock), watches_gains) && pg::has_pages(child)) views.insert(view);
    }
  }
  if (!views.empty()) catalog::take_turns(views, locks_of(statement));
}

void check_moving_rows(RunningDdl& ddl) {
  Node* statement = ddl.statement;
  if (IsA(statement, AlterTableStmt)) check_altering(ddl, castNode(AlterTableStmt, statement));
  if (IsA(statement, DropStmt) && castNode(DropStmt, statement)->removeType == OBJECT_TABLE)
    check_dropping(ddl, castNode(DropStmt, statement));
}

void check_changing_column(RunningDdl& ddl, Oid table, AttrNumber column) {
  if (!pg::has_pages(table)) return;
  const std::string name = pg::quoted(call(get_attname, table, column, false));
  judge_afterwards(ddl, table, [&](const catalog::Rule& rule, const catalog::WatchedTable& watched) {
    return rule.virtual_columns.contains({table, column}) ||
           std::ranges::any_of(watched.logged, [&](std::size_t at) { return watched.table->columns[at].sql == name; });
  });
}

void note_move(RunningDdl& ddl, Link link) {
  std::set<Oid> ancestors = pg::ancestors_of(link.parent);
  ancestors.insert(link.parent);
  for (const Oid ancestor : ancestors) {
    for (const Oid view : constraints_at_work_on(ancestor)) ddl.touched.moves.push_back({view, ancestor, link});
  }
}

void refuse_write_to_judged_rows(Oid table, const RunningDdl* except) {
  if (!OidIsValid(table)) return;
  const auto refuse_among = [&](Oid view, const std::set<Oid>& tables) {
    if (std::ranges::none_of(pg::family_of(table, NoLock), [&](Oid member) { return tables.contains(member); })) return;
    throw UserError(sqlstate::object_in_use,
                    "cannot change table \"" + pg::relation_name(table) + "\", because constraint \"" +
                        pg::relation_name(view) + "\" has already checked the rows that this statement moves",
                    "Do that before the statement, or in a trigger whose name sorts before \"icsimp\".");
  };
  for (const RunningDdl& ddl : running_ddl()) {
    if (&ddl == except || !ddl.touched.moves.empty()) continue;
    for (const auto& [view, tables] : ddl.judged) refuse_among(view, tables);
  }
  for (const auto& [view, doomed] : enforce::judged_before_truncate()) refuse_among(view, {doomed});
}

void require_copies(const RunningDdl& ddl) {
  for (const Oid view : ddl.copied) {
    const enforce::Tracker* tracker = enforce::existing_tracker_of(view);
    if ((tracker && tracker->has_baseline()) || catalog::installed_triggers(view).empty()) continue;
    throw UserError(sqlstate::object_in_use,
                    "cannot change constraint \"" + pg::relation_name(view) + "\" inside a statement that it checks",
                    "Do that before or after the statement.");
  }
}

void refuse_unforeseen_moves(const RunningDdl& ddl) {
  if (SessionReplicationRole == SESSION_REPLICATION_ROLE_REPLICA || is_concurrent_detach(ddl.statement)) return;
  std::map<Oid, std::optional<catalog::Rule>> rules;
  for (const Move& move : ddl.touched.moves) {
    const auto judged = ddl.judged.find(move.view);
    const bool is_foreseen =
        ddl.checked.contains(move.view) && (judged == ddl.judged.end() || judged->second.contains(move.link.child));
    if (is_foreseen || !catalog::is_constraint(move.view)) continue;
    if (!rules.contains(move.view)) rules[move.view] = catalog::load_rule(move.view);
    const std::optional<catalog::Rule>& rule = rules[move.view];
    if (!rule) continue;
    const bool has_joined = std::ranges::count(pg::parents_of(move.link.child), move.link.parent) > 0;
    const bool is_at_risk = std::ranges::any_of(rule->tables, [&](const catalog::WatchedTable& watched) {
      return watched.table->id == move.ancestor && !rule->stored_table(watched.table).only &&
             watched.matters(has_joined ? Direction::gained : Direction::lost);
    });
    if (is_at_risk && catalog::coverage_of(*rule) == catalog::Coverage::enforced)
      enforce::refuse(*rule, unforeseen_move(*rule, move));
  }
}

}  // namespace icsimp::commands
