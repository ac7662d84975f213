#pragma once

#include "catalog/rule.h"

// The ways into a rule's context.
namespace icsimp::catalog {

// With the owner's right to read. A caller who may not see the rule's values gets no text of an error, and no notice,
// that could hold one.
void evaluate(const Rule& rule, const std::function<void()>& action);

// With the caller's right to read, for results that the caller will get. Row security raises an error.
void evaluate_for_caller(const Rule& rule, const std::function<void()>& action);

// The same for a query of ours over one table and its relatives. It takes the search path of a `rule` on that table.
void evaluate_table_for_caller(Oid table, const Rule* rule, const std::function<void()>& action);

// The same for a query that also has expressions of the caller's. It runs as the caller if that lends the rule's code
// nothing. Otherwise it fails unless those expressions `suit_any_role`.
void evaluate_change_for_caller(const Rule& rule, bool suit_any_role, const std::function<void()>& action);

// A rule that asks who writes runs as the writer, as its owner's triggers would. This fails for a caller who stands in
// for one, as in a dry run or in DDL, if that would lend its rights to the rule's functions.
void require_safe_stand_in(const Rule& rule, bool could_fire_triggers);

void refuse_write_by_rule();

}  // namespace icsimp::catalog
