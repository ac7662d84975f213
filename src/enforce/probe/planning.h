#pragma once

#include "enforce/log/row.h"

// From generated SQL to a plan, in the current memory context.
namespace icsimp::enforce {

enum class Reach {
  near_change,  // prefer indexes whatever the statistics say: the table may grow, and few rows are wanted
  everything,
  indexes_at_any_cost,  // to see which are missing
};

// Under the present care.
Query* analyse_test(const std::string& sql, const Types& parameters);

PlannedStmt* plan(const std::string& sql, const Types& parameters, Reach reach);
PlannedStmt* plan(const Query* query, const std::string& sql, bool is_dry_run, Reach reach);

// The branches of an Append and its kin.
const List* members_of(const Plan* node);

// How much of a table one step of a plan reads.
enum class Extent { key, range, whole };

struct TableRead {
  const RangeTblEntry* table;
  Extent extent;
  Oid index;
};

std::vector<TableRead> reads_of(const PlannedStmt* plan);
Extent widest_read(const PlannedStmt* plan);

// Whether a join tests pairs of rows. One crowded key then makes it quadratic, which no estimate foresees.
bool tests_pairs(const PlannedStmt* plan);
// Whether it neither filters nor gathers the rows that its indexes give.
bool passes_rows_straight_on(const PlannedStmt* plan);
// Whether an equality with a parameter is left to a filter, for lack of an index.
bool filters_by_equality(const PlannedStmt* plan);

}  // namespace icsimp::enforce
