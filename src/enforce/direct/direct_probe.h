#pragma once

#include "enforce/log/row.h"

namespace icsimp::enforce {

// Counts the rows of a plan without starting the executor, which costs more than the lookups themselves.
// It keeps the expressions of the plan compiled from one transaction to the next.
class DirectProbe {
 public:
  // Null unless is_direct_plan(). Both arguments must outlive the result.
  static std::unique_ptr<DirectProbe> for_plan(PlannedStmt* plan, ParamListInfo parameters);
  ~DirectProbe();

  // Scans stay open for the next call with the same snapshot, until close().
  // It gives no answer if it would have to read more than `max_rows`, and stops when it has found `enough`.
  std::optional<int64> count_rows(Snapshot snapshot, std::uint64_t max_rows, int64 enough);
  void close();

  struct Machine;

 private:
  DirectProbe(PlannedStmt* plan, ParamListInfo parameters);

  PlannedStmt* plan_;
  ParamListInfo parameters_;
  std::unique_ptr<Machine> machine_;
};

// Call it before each round of tests: a probe still open then was cut short by an error, and the abort has
// released what it held.
void forget_open_probes();

}  // namespace icsimp::enforce
