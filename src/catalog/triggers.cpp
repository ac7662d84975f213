#include "catalog/triggers.h"

#include "catalog/epochs.h"
#include "catalog/trust.h"
#include "pg/catalog.h"
#include "pg/nodes.h"
#include "pg/settings.h"
#include "pg/sql.h"
#include "reader/reader.h"

extern "C" {
#include <catalog/dependency.h>
#include <catalog/indexing.h>
#include <catalog/pg_authid.h>
#include <catalog/pg_constraint.h>
#include <catalog/pg_depend.h>
#include <catalog/pg_trigger.h>
#include <commands/defrem.h>
#include <commands/trigger.h>
#include <executor/spi.h>
#include <utils/inval.h>
}

namespace icsimp::catalog {
namespace {

using pg::call;

struct DutyInfo {
  const char* suffix;
  const char* function;
};
constexpr std::array<DutyInfo, 9> duties{{{"insert", "after_row"},
                                          {"update", "after_row"},
                                          {"delete", "after_row"},
                                          {"truncate", "before_truncate"},
                                          {"pretest", "before_row"},
                                          {"", "deferral"},
                                          {"totals", "keep_totals"},
                                          {"totals", "keep_totals"},
                                          {"totals", "keep_totals"}}};
constexpr int event_bits = TRIGGER_TYPE_INSERT | TRIGGER_TYPE_UPDATE | TRIGGER_TYPE_DELETE | TRIGGER_TYPE_TRUNCATE;

const DutyInfo& info_of(Duty duty) { return duties.at(static_cast<std::size_t>(duty)); }

struct Task {
  Duty duty;
  int events;
};

// A trigger that sees stored rows has a task for each kind of write.
std::vector<Task> tasks_of(const FormData_pg_trigger& trigger) {
  for (const Duty duty : {Duty::truncate, Duty::pre_test, Duty::deferral}) {
    if (trigger.tgfoid == pg::extension_function(info_of(duty).function)) return {{duty, trigger.tgtype & event_bits}};
  }
  std::vector<Task> tasks{{Duty::inserted, TRIGGER_TYPE_INSERT}, {Duty::updated, TRIGGER_TYPE_UPDATE},
                          {Duty::deleted, TRIGGER_TYPE_DELETE},  {Duty::add, TRIGGER_TYPE_INSERT},
                          {Duty::move, TRIGGER_TYPE_UPDATE},     {Duty::subtract, TRIGGER_TYPE_DELETE}};
  std::erase_if(tasks, [&](Task task) {
    return (trigger.tgtype & task.events) == 0 || trigger.tgfoid != pg::extension_function(info_of(task.duty).function);
  });
  return tasks;
}

bool logs_rows(Duty duty) { return duty <= Duty::deleted; }

// Version 1.0 of the extension lacks the function for it.
bool can_share_trigger() { return OidIsValid(pg::extension_function("written", REGCLASSOID)); }

struct WantedTrigger {
  Oid table;
  Duty duty;
  int events;
  bool is_optional = false;  // the rule is enforced without it
};

// SET CONSTRAINTS looks for the name in the schema of the trigger's table.
Oid deferral_table(const Rule& rule) {
  const Oid schema = call(get_rel_namespace, rule.view);
  const auto found = std::ranges::find_if(
      rule.tables, [&](const WatchedTable& watched) { return call(get_rel_namespace, watched.table->id) == schema; });
  return (found == rule.tables.end() ? rule.tables.front() : *found).table->id;
}

std::vector<WantedTrigger> triggers_for_totals(const Rule& rule) {
  std::set<Oid> tables;
  for (const logic::Summary& summary : rule.summaries) {
    const std::vector<Oid>& members = rule.tables[rule.position_of(summary.table)].members;
    if (rule.keeps_totals) tables.insert(members.begin(), members.end());
  }
  std::vector<WantedTrigger> wanted;
  for (const Oid table : tables) {
    if (call(get_rel_relkind, table) == RELKIND_PARTITIONED_TABLE) continue;
    wanted.insert(wanted.end(), {{table, Duty::add, TRIGGER_TYPE_INSERT, true},
                                 {table, Duty::move, TRIGGER_TYPE_UPDATE, true},
                                 {table, Duty::subtract, TRIGGER_TYPE_DELETE, true}});
  }
  return wanted;
}

std::vector<WantedTrigger> wanted_triggers(const Rule& rule) {
  const Timing timing = rule.declaration.timing;
  std::map<Oid, int> events;
  std::map<Oid, int> spare;
  for (const WatchedTable& watched : rule.tables) {
    // A deferred change begins with its first write, however harmless.
    // An update that moves a row to another partition shows as a delete and an insert.
    const bool sees_all =
        can_be_deferred(timing) ||
        (rule.is_stand_in(watched.table) && call(get_rel_relkind, watched.table->id) == RELKIND_PARTITIONED_TABLE);
    const bool gains = watched.gains_matter || sees_all;
    const bool losses = watched.losses_matter || sees_all;
    for (const Oid member : watched.members) {
      events[member] |= (gains ? TRIGGER_TYPE_INSERT : 0) | (losses ? TRIGGER_TYPE_DELETE : 0) | TRIGGER_TYPE_UPDATE;
      if (watched.gains_may_fail) spare[member] |= TRIGGER_TYPE_INSERT;
      // A function can change where no event trigger sees this rule, and then any write may matter.
      if (rule.calls_user_code) spare[member] |= TRIGGER_TYPE_INSERT | TRIGGER_TYPE_DELETE;
    }
  }
  std::vector<WantedTrigger> wanted = triggers_for_totals(rule);
  for (const auto& [table, bits] : events) {
    wanted.push_back({table, Duty::truncate, TRIGGER_TYPE_TRUNCATE});
    if (call(get_rel_relkind, table) == RELKIND_PARTITIONED_TABLE) continue;
    wanted.push_back({table, Duty::updated, TRIGGER_TYPE_UPDATE});
    // A dump from an earlier release lacks the spare ones.
    const int all = bits | spare[table];
    if (TRIGGER_FOR_INSERT(all))
      wanted.push_back({table, Duty::inserted, TRIGGER_TYPE_INSERT, !TRIGGER_FOR_INSERT(bits)});
    if (TRIGGER_FOR_DELETE(all))
      wanted.push_back({table, Duty::deleted, TRIGGER_TYPE_DELETE, !TRIGGER_FOR_DELETE(bits)});
    if (rule.has_pre_tests()) wanted.push_back({table, Duty::pre_test, rule.calls_user_code ? all : bits});
  }
  if (can_be_deferred(timing) && !rule.tables.empty()) {
    wanted.push_back({deferral_table(rule), Duty::deferral, TRIGGER_TYPE_DELETE});
  }
  return wanted;
}

using TriggerKey = std::tuple<Oid, Duty, int>;

template <typename Trigger>
TriggerKey key_of(const Trigger& trigger) {
  return {trigger.table, trigger.duty, trigger.events};
}

std::string free_name(const Rule& rule, const WantedTrigger& trigger) {
  if (trigger.duty == Duty::deferral) {
    if (!OidIsValid(call(get_trigger_oid, trigger.table, rule.name.c_str(), true)) &&
        !OidIsValid(call(get_relation_constraint_oid, trigger.table, rule.name.c_str(), true))) {
      return rule.name;
    }
    throw UserError(sqlstate::duplicate_object,
                    "table \"" + pg::relation_name(trigger.table) + "\" already has a constraint or trigger named \"" +
                        rule.name + "\"",
                    "SET CONSTRAINTS finds a deferrable constraint by its name on that table. Choose another name.");
  }
  for (int number = 0;; ++number) {
    std::string suffix = logs_rows(trigger.duty) && can_share_trigger() ? "" : info_of(trigger.duty).suffix;
    if (number > 0) suffix += std::to_string(number);
    const char* name = call(makeObjectName, "icsimp", rule.name.c_str(), suffix.empty() ? nullptr : suffix.c_str());
    if (!OidIsValid(call(get_trigger_oid, trigger.table, name, true))) return name;
  }
}

std::string event_list(int events) {
  std::string text;
  for (const auto& [bit, word] :
       {std::pair{TRIGGER_TYPE_INSERT, "INSERT"}, std::pair{TRIGGER_TYPE_UPDATE, "UPDATE"},
        std::pair{TRIGGER_TYPE_DELETE, "DELETE"}, std::pair{TRIGGER_TYPE_TRUNCATE, "TRUNCATE"}}) {
    if ((events & bit) != 0) text += std::string(text.empty() ? "" : " OR ") + word;
  }
  return text;
}

// The AFTER triggers do their work in WHEN and answer false, so the server queues no event for a row.
std::string creation_sql(const Rule& rule, const WantedTrigger& trigger) {
  const std::string view = pg::literal(pg::qualified_name(rule.view)) + "::pg_catalog.regclass";
  const std::string name = pg::quoted(free_name(rule, trigger));
  const std::string target = event_list(trigger.events) + " ON " + pg::qualified_name(trigger.table);
  const std::string action = std::string(") EXECUTE FUNCTION icsimp.") + info_of(trigger.duty).function + "()";
  const std::string after = "CREATE TRIGGER " + name + " AFTER " + target + " FOR EACH ROW WHEN (icsimp.";
  if (keeps_totals(trigger.duty)) return after + "counted(" + view + ")" + action;
  if (logs_rows(trigger.duty) && can_share_trigger()) return after + "written(" + view + ")" + action;
  switch (trigger.duty) {
    case Duty::inserted:
      return after + "inserted(" + view + ", NEW.*)" + action;
    case Duty::updated:
      return after + "updated(" + view + ", OLD.*, NEW.*)" + action;
    case Duty::deleted:
      return after + "deleted(" + view + ", OLD.*)" + action;
    case Duty::deferral:
      return "CREATE CONSTRAINT TRIGGER " + name + " AFTER " + target + " DEFERRABLE INITIALLY " +
             (rule.declaration.timing == Timing::deferred ? "DEFERRED" : "IMMEDIATE") + " FOR EACH ROW WHEN (" + view +
             " IS NULL" + action;
    default:
      return "CREATE TRIGGER " + name + " BEFORE " + target + " FOR EACH " +
             (trigger.duty == Duty::truncate ? "STATEMENT" : "ROW") + " WHEN (" + view + " IS NOT NULL" + action;
  }
}

// One trigger for all kinds of write keeps a table's description short.
std::vector<WantedTrigger> merged(const std::map<TriggerKey, WantedTrigger>& wanted) {
  std::vector<WantedTrigger> triggers;
  for (const auto& [key, next] : wanted) {
    const bool joins_last = !triggers.empty() && triggers.back().table == next.table &&
                            (keeps_totals(triggers.back().duty) || (logs_rows(next.duty) && can_share_trigger()));
    if (!joins_last) triggers.push_back(next);
    triggers.back().events |= next.events;
  }
  return triggers;
}

void drop_triggers(const std::set<Oid>& ids) {
  for (const Oid id : ids) {
    const ObjectAddress address{TriggerRelationId, id, 0};
    call(performDeletion, &address, DROP_RESTRICT, PERFORM_DELETION_INTERNAL);
  }
}

bool is_outdated_deferral(const Rule& rule, const InstalledTrigger& trigger) {
  if (trigger.duty != Duty::deferral) return false;
  bool starts_deferred = false;
  pg::scan_catalog(
      TriggerRelationId, TriggerOidIndexId, {{Anum_pg_trigger_oid, trigger.id}},
      [&](HeapTuple row, TupleDesc) { starts_deferred = pg::form_of<FormData_pg_trigger>(row).tginitdeferred; });
  return trigger.name != rule.name || starts_deferred != (rule.declaration.timing == Timing::deferred);
}

struct Differences {
  std::map<TriggerKey, WantedTrigger> missing;
  std::set<Oid> needless;
  std::set<Oid> tables_of_needless;
};

Differences differences_of(const Rule& rule, bool switch_on) {
  Differences found;
  for (const WantedTrigger& trigger : wanted_triggers(rule)) found.missing.emplace(key_of(trigger), trigger);
  const std::vector<InstalledTrigger> installed = installed_triggers(rule.view);
  const auto is_needed = [&](const InstalledTrigger& trigger) {
    return (trigger.enabled || !switch_on) && !is_outdated_deferral(rule, trigger) &&
           found.missing.contains(key_of(trigger));
  };
  for (auto next = installed.begin(); next != installed.end();) {
    const std::span tasks(&*next, std::ranges::upper_bound(installed, next->id, {}, &InstalledTrigger::id) - next);
    if (std::ranges::all_of(tasks, is_needed)) {
      for (const InstalledTrigger& task : tasks) found.missing.erase(key_of(task));
    } else {
      found.needless.insert(next->id);
      found.tables_of_needless.insert(next->table);
    }
    next += std::ssize(tasks);
  }
  return found;
}

void for_each_trigger(Oid table, Duty duty, const std::function<void(Oid view, char firing)>& action) {
  const Oid function = pg::extension_function(info_of(duty).function);
  const auto visit = [&](HeapTuple tuple, TupleDesc layout) {
    const auto& row = pg::form_of<FormData_pg_trigger>(tuple);
    if (row.tgfoid != function || std::ranges::count(tasks_of(row), duty, &Task::duty) == 0) return;
    const Oid view = view_named_by(tuple, layout);
    if (OidIsValid(view)) action(view, row.tgenabled);
  };
  pg::scan_catalog(TriggerRelationId, TriggerRelidNameIndexId, {{Anum_pg_trigger_tgrelid, table}}, visit);
}

}  // namespace

std::vector<InstalledTrigger> installed_triggers(Oid view) {
  std::map<Oid, bool> ids;  // whether each is committed
  pg::scan_catalog(DependRelationId, DependReferenceIndexId,
                   {{Anum_pg_depend_refclassid, RelationRelationId}, {Anum_pg_depend_refobjid, view}},
                   [&](HeapTuple tuple, TupleDesc) {
                     const auto& dependency = pg::form_of<FormData_pg_depend>(tuple);
                     if (dependency.classid != TriggerRelationId) return;
                     ids[dependency.objid] =
                         !TransactionIdIsCurrentTransactionId(HeapTupleHeaderGetXmin(tuple->t_data));
                   });
  std::vector<InstalledTrigger> installed;
  for (const auto& entry : ids) {
    const Oid id = entry.first;
    pg::scan_catalog(
        TriggerRelationId, TriggerOidIndexId, {{Anum_pg_trigger_oid, id}}, [&](HeapTuple tuple, TupleDesc) {
          const auto& row = pg::form_of<FormData_pg_trigger>(tuple);
          if (OidIsValid(row.tgparentid)) return;
          for (const Task task : tasks_of(row)) {
            installed.push_back({id, row.tgrelid, NameStr(row.tgname), task.duty, task.events,
                                 row.tgenabled == TRIGGER_FIRES_ON_ORIGIN || row.tgenabled == TRIGGER_FIRES_ALWAYS,
                                 entry.second, row.tgenabled == TRIGGER_FIRES_ALWAYS,
                                 HeapTupleHeaderGetRawXmin(tuple->t_data)});
          }
        });
  }
  return installed;
}

bool is_ours(Oid trigger_function) {
  return std::ranges::any_of(
      duties, [&](const DutyInfo& duty) { return trigger_function == pg::extension_function(duty.function); });
}

Oid view_in_condition(const char* condition) {
  if (!condition) return InvalidOid;
  auto* node = static_cast<Node*>(call(stringToNode, condition));
  if (IsA(node, NullTest)) {
    node = pg::as_node(castNode(NullTest, node)->arg);
  } else if (IsA(node, FuncExpr) && castNode(FuncExpr, node)->args != NIL) {
    node = static_cast<Node*>(linitial(castNode(FuncExpr, node)->args));
  }
  const bool is_view = IsA(node, Const) && castNode(Const, node)->consttype == REGCLASSOID;
  return is_view ? DatumGetObjectId(castNode(Const, node)->constvalue) : InvalidOid;
}

Oid view_named_by(HeapTuple trigger, TupleDesc layout) {
  return view_in_condition(call([&] {
    bool is_null = false;
    const Datum condition = SPI_getbinval(trigger, layout, Anum_pg_trigger_tgqual, &is_null);
    return is_null ? nullptr : TextDatumGetCString(condition);
  }));
}

std::vector<Oid> constraints_on(Oid table) {
  std::set<Oid> views;
  for_each_trigger(table, Duty::truncate, [&](Oid view, char /*firing*/) { views.insert(view); });
  std::erase_if(views, [&](Oid view) { return !is_believed_on(view, table); });
  return {views.begin(), views.end()};
}

bool watches(Oid view, Oid table, Duty duty) {
  const char now =
      SessionReplicationRole == SESSION_REPLICATION_ROLE_REPLICA ? TRIGGER_FIRES_ON_REPLICA : TRIGGER_FIRES_ON_ORIGIN;
  bool found = false;
  for_each_trigger(table, duty, [&](Oid enforced, char firing) {
    found = found || (enforced == view && (firing == now || firing == TRIGGER_FIRES_ALWAYS));
  });
  return found;
}

Coverage coverage_of(const Rule& rule) {
  std::map<TriggerKey, bool> enabled;
  // The deferral trigger may be on any of the tables. A write that has had no pre-test gets a post-test.
  const auto key = [](const auto& trigger) {
    return TriggerKey(trigger.duty == Duty::deferral ? InvalidOid : trigger.table, trigger.duty, 0);
  };
  for (const InstalledTrigger& trigger : installed_triggers(rule.view)) enabled[key(trigger)] |= trigger.enabled;
  Coverage coverage = rule.tables.empty() ? Coverage::incomplete : Coverage::enforced;
  for (const WantedTrigger& trigger : wanted_triggers(rule)) {
    if (trigger.is_optional) continue;
    const auto found = enabled.find(key(trigger));
    if (found == enabled.end()) return Coverage::incomplete;
    if (!found->second) coverage = Coverage::switched_off;
  }
  return coverage;
}

std::optional<std::string> upkeep_of_totals(const Rule& rule) {
  std::set<TriggerKey> missing;
  for (const WantedTrigger& trigger : triggers_for_totals(rule)) missing.insert(key_of(trigger));
  std::string history;
  for (const InstalledTrigger& trigger : installed_triggers(rule.view)) {
    if (!keeps_totals(trigger.duty)) continue;
    if (!trigger.fires_always || missing.erase(key_of(trigger)) == 0) return std::nullopt;
    // TRUNCATE and each rewrite give a table a new file.
    for (const Oid part : {trigger.id, trigger.version, pg::file_of(trigger.table)})
      history += std::to_string(part) + " ";
  }
  // A child's coming or going and a column's new name show here, even if no event trigger saw them.
  for (const Oid member : rule.members) {
    pg::scan_catalog(AttributeRelationId, AttributeRelidNumIndexId, {{Anum_pg_attribute_attrelid, member}},
                     [&](HeapTuple column, TupleDesc) {
                       history += std::to_string(HeapTupleHeaderGetRawXmin(column->t_data)) + " ";
                     });
  }
  return missing.empty() ? std::optional(history) : std::nullopt;
}

void keep_totals_always(Oid table) {
  const Oid function = pg::extension_function("keep_totals");
  std::vector<HeapTuple> changed;
  pg::scan_catalog(TriggerRelationId, TriggerRelidNameIndexId, {{Anum_pg_trigger_tgrelid, table}},
                   [&](HeapTuple tuple, TupleDesc) {
                     const auto& row = pg::form_of<FormData_pg_trigger>(tuple);
                     if (row.tgfoid == function && row.tgenabled == TRIGGER_FIRES_ON_ORIGIN)
                       changed.push_back(call(heap_copytuple, tuple));
                   });
  if (changed.empty()) return;
  call(LockRelationOid, table, ShareRowExclusiveLock);
  const pg::OpenRelation triggers(TriggerRelationId, RowExclusiveLock);
  for (HeapTuple tuple : changed) {
    reinterpret_cast<Form_pg_trigger>(GETSTRUCT(tuple))->tgenabled = TRIGGER_FIRES_ALWAYS;
    call(CatalogTupleUpdate, triggers.get(), &tuple->t_self, tuple);
  }
  call(CacheInvalidateRelcacheByRelid, table);
  call(CommandCounterIncrement);
}

void install_triggers(const Rule& rule, bool switch_on) {
  for (const Oid member : rule.members) {
    reader::require_watchable(member);
    if ((call(get_rel_persistence, member) == RELPERSISTENCE_TEMP) !=
        (call(get_rel_persistence, rule.view) == RELPERSISTENCE_TEMP)) {
      throw UserError(sqlstate::wrong_object_type, "a constraint cannot read both temporary and permanent tables",
                      "Other sessions cannot see a temporary table. Only a temporary constraint can read one.");
    }
  }
  const Differences differences = differences_of(rule, switch_on);
  const std::map<TriggerKey, WantedTrigger>& missing = differences.missing;
  drop_triggers(differences.needless);
  begin_epoch(rule.view);
  call(CommandCounterIncrement);
  // The caller's rights were checked on the tables that the rule names. Their children may have other owners.
  context::as_superuser_on(rule.members, [&] {
    pg::with_plain_syntax([&] {
      for (const WantedTrigger& trigger : merged(missing)) pg::create_trigger(creation_sql(rule, trigger));
    });
  });
  for (const auto& [key, trigger] : missing) {
    if (keeps_totals(trigger.duty)) keep_totals_always(trigger.table);
  }
}

std::set<Oid> tables_losing_triggers(const Rule& rule) { return differences_of(rule, false).tables_of_needless; }

void update_triggers(const Rule& rule) {
  const bool is_installed = std::ranges::all_of(rule.tables, [&](const WatchedTable& watched) {
    return std::ranges::count(constraints_on(watched.table->id), rule.view) > 0;
  });
  if (is_installed) install_triggers(rule, false);
}

void remove_triggers(Oid view) {
  std::set<Oid> ids;
  for (const InstalledTrigger& trigger : installed_triggers(view)) ids.insert(trigger.id);
  drop_triggers(ids);
  call(CommandCounterIncrement);
}

}  // namespace icsimp::catalog
