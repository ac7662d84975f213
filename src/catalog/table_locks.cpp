#include "catalog/table_locks.h"

#include "catalog/triggers.h"
#include "pg/catalog.h"

extern "C" {
#include <catalog/dependency.h>
#include <catalog/index.h>
#include <catalog/pg_depend.h>
#include <catalog/pg_trigger.h>
}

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

class Cascade {
 public:
  void add(ObjectAddress object) {
    if (!OidIsValid(object.objectId) || !seen_.emplace(object.classId, object.objectId, object.objectSubId).second)
      return;
    pg::call(check_stack_depth);
    if (object.classId == RelationRelationId) add_relation(object.objectId);
    if (object.classId == TriggerRelationId) {
      pg::scan_catalog(TriggerRelationId, TriggerOidIndexId, {{Anum_pg_trigger_oid, object.objectId}},
                       [&](HeapTuple row, TupleDesc) { add_relation(pg::form_of<FormData_pg_trigger>(row).tgrelid); });
    }
    std::vector<ObjectAddress> next;
    for (const FormData_pg_depend& row : pg::dependents_of(object.classId, object.objectId)) {
      if (object.objectSubId == 0 || object.objectSubId == row.refobjsubid)
        next.push_back({row.classid, row.objid, row.objsubid});
    }
    // A part takes its whole with it, as a query does its view.
    for (const FormData_pg_depend& row : pg::dependencies_of(object.classId, object.objectId)) {
      if (row.deptype == DEPENDENCY_INTERNAL && row.objsubid == object.objectSubId)
        next.push_back({row.refclassid, row.refobjid, row.refobjsubid});
    }
    for (const ObjectAddress each : next) add(each);
  }

  [[nodiscard]] pg::TableLocks locks() const {
    pg::TableLocks locks;
    for (const Oid relation : relations_) locks.push_back({relation, AccessExclusiveLock});
    return locks;
  }

 private:
  void add_relation(Oid relation) {
    const char kind = pg::call(get_rel_relkind, relation);
    if (kind == RELKIND_INDEX) add_relation(pg::call(IndexGetRelation, relation, true));
    if (kind == RELKIND_RELATION || kind == RELKIND_PARTITIONED_TABLE || kind == RELKIND_VIEW)
      relations_.insert(relation);
  }

  std::set<std::tuple<Oid, Oid, int>> seen_;
  std::set<Oid> relations_;
};

}  // namespace

pg::TableLocks locks_against_writers(const Rule& rule) {
  pg::TableLocks locks;
  add_locks(locks, rule.members, ShareRowExclusiveLock);
  return locks;
}

pg::TableLocks locks_for_triggers(const Rule& rule) {
  pg::TableLocks locks = locks_against_writers(rule);
  add_locks(locks, tables_losing_triggers(rule), AccessExclusiveLock);
  return locks;
}

pg::TableLocks locks_for_dropping(const std::vector<ObjectAddress>& objects) {
  Cascade cascade;
  for (const ObjectAddress object : objects) cascade.add(object);
  return cascade.locks();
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
