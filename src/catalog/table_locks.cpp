#include "catalog/table_locks.h"

#include "catalog/triggers.h"

namespace icsimp::catalog {
namespace {

template <typename Tables>
void add_locks(pg::TableLocks& locks, const Tables& tables, LOCKMODE mode) {
  for (const Oid table : tables) locks.push_back({table, mode});
}

// Every test locks all the tables that its transaction knows of. So one that is held exclusively stops all writers, and
// to wait for them as well would be a deadlock.
std::set<Oid> tables_to_close(Oid view, const pg::TableLocks& own) {
  std::set<Oid> tables;
  for (const InstalledTrigger& trigger : installed_triggers(view)) {
    const pg::TableLock exclusive{trigger.table, AccessExclusiveLock};
    if (trigger.is_committed && (pg::holds(exclusive) || std::ranges::count(own, exclusive) > 0)) return {};
    tables.insert(trigger.table);
  }
  return tables;
}

}  // namespace

pg::TableLocks locks_against_writers(const Rule& rule) {
  pg::TableLocks locks;
  add_locks(locks, rule.members, ShareRowExclusiveLock);
  return locks;
}

void lock_out_writers(const Rule& rule) { pg::lock_together(locks_against_writers(rule)); }

pg::TableLocks turns_of(const std::set<Oid>& views) {
  pg::TableLocks locks;
  add_locks(locks, views, ShareUpdateExclusiveLock);
  return locks;
}

void take_turns(std::set<Oid> views, const pg::TableLocks& own) {
  std::erase_if(views, only_warns);
  // Whoever had the turn before may have added a table.
  for (pg::TableLocks taken;;) {
    pg::TableLocks locks;
    for (const Oid view : views) add_locks(locks, tables_to_close(view, own), ShareRowExclusiveLock);
    locks.insert(locks.end(), own.begin(), own.end());
    add_locks(locks, views, ShareUpdateExclusiveLock);
    if (locks == taken) return;
    pg::lock_together(locks);
    taken = std::move(locks);
  }
}

}  // namespace icsimp::catalog
