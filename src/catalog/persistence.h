#pragma once

#include "catalog/rule.h"

// A crash empties all unlogged tables, and no test sees that. As with a foreign key, rows that outlast it must not rely
// on rows that do not.
namespace icsimp::catalog {

enum class Rows { none, logged, unlogged };
Rows rows_of(Oid table);

// The unlogged tables whose loss could add a violation. `rows` may tell of another state than the present one.
std::set<Oid> unsafe_tables(const Rule& rule, const std::function<Rows(Oid)>& rows = rows_of);

// Empty unless there are more than the `tolerated` ones, which an earlier release let the rule read.
std::optional<UserError> risk_of_crash(const Rule& rule, const std::set<Oid>& tolerated);
void require_crash_safety(const Rule& rule, const std::set<Oid>& tolerated = {});

}  // namespace icsimp::catalog
