#pragma once

#include "catalog/rule.h"

// The triggers that enforce a constraint. Each names the constraint's view in its WHEN clause, so it follows
// renames, is dumped after the view, and goes with it.
namespace icsimp::catalog {

enum class Duty { inserted, updated, deleted, truncate, pre_test, deferral, add, move, subtract };

// These keep totals, and so fire for unchecked writes too.
inline bool keeps_totals(Duty duty) { return duty >= Duty::add; }

struct InstalledTrigger {
  Oid id;
  Oid table;
  std::string name;
  Duty duty;
  int events;
  bool enabled;
  bool is_committed;  // so other transactions know that the constraint reads this table
  bool fires_always;
  TransactionId version;  // changes whenever it is switched on or off
};

// In order of their ids. A trigger is listed once for each duty that it has.
std::vector<InstalledTrigger> installed_triggers(Oid view);

// The constraints that have a trigger on this table which is believed.
std::vector<Oid> constraints_on(Oid table);

// Whether the constraint has a trigger with this duty on the table, and that trigger would fire now.
bool watches(Oid view, Oid table, Duty duty);

bool is_ours(Oid trigger_function);

// The view that one of our triggers names in its WHEN clause, or InvalidOid.
Oid view_in_condition(const char* condition);
// The same for a row of pg_trigger.
Oid view_named_by(HeapTuple trigger, TupleDesc layout);

enum class Coverage { incomplete, switched_off, enforced };
Coverage coverage_of(const Rule& rule);

// Text that changes whenever a write may have passed the rule's totals by. Empty while one still may.
std::optional<std::string> upkeep_of_totals(const Rule& rule);
// ALTER TABLE ... ENABLE TRIGGER would have them fire only for checked writes.
void keep_totals_always(Oid table);

// Creates what is missing and drops what is not needed. With `switch_on`, also enables what was disabled by hand.
void install_triggers(const Rule& rule, bool switch_on);
// The same after DDL on its tables, unless the rule is disabled.
void update_triggers(const Rule& rule);
// Those on which either would drop one.
std::set<Oid> tables_losing_triggers(const Rule& rule);
void remove_triggers(Oid view);

}  // namespace icsimp::catalog
