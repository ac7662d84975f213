#pragma once

#include "catalog/rule.h"

// Whose declarations and triggers count. They are ordinary triggers, which the TRIGGER privilege would let anyone
// write.
namespace icsimp::catalog {

// Whether the role may declare the rule.
bool owns_tables(Oid role, const Rule& rule);

// A declaration counts if its view's owner owns each of `tables`. So does one that has lost a table to another owner
// while it was enforced there, as a foreign key stays.
bool is_believed(Oid view, const std::vector<Oid>& tables);
// The same for the tables of its rule. It compiles the rule only if there is a doubt.
bool is_believed(Oid view);
// A trigger counts only on a table that its view reads.
bool is_believed_on(Oid view, Oid table);

// Before the catalogs show it, for a trigger that has just been created, replaced, switched or renamed, or that is
// about to be dropped by name. If it is or was one of ours, this fails unless the current role owns its rule.
enum class TriggerChange { created, altered, dropped };
void require_right_to_change(Oid trigger, TriggerChange change);

}  // namespace icsimp::catalog
