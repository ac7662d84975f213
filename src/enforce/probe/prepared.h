#pragma once

#include "enforce/probe/care.h"
#include "enforce/probe/planning.h"

namespace icsimp::enforce {

class DirectProbe;

// A test's query, planned on first use and again when its tables outgrow the plan.
// The caller holds locks on the tables, and discards it when the catalogs change.
class Prepared {
 public:
  Prepared(logic::Query query, Types parameters, Reach reach);
  Prepared(Prepared&&) noexcept;
  ~Prepared();

  // Returns false if `action` stopped it.
  bool for_each_row(Row parameters, Snapshot snapshot, const RowAction& action);

  // The same, for later. What `parameters` points to must last until then.
  RowSource rows(Row parameters, Snapshot snapshot);

  // As in a view: functions run as `role`, and tables are read with the rights that the context gives.
  bool has_row_as(Oid role, Row parameters, Snapshot snapshot);

  // False only if there is no row. Cheaper than running the query, where the plan is simple.
  bool may_have_rows(Row parameters, Snapshot snapshot);
  // The same, unless that takes the executor or more than `max_rows`.
  std::optional<bool> has_rows_within(Row parameters, Snapshot snapshot, std::uint64_t max_rows);
  // Likewise, how many rows there are, up to `enough`.
  std::optional<int64> count_directly(Row parameters, Snapshot snapshot, std::uint64_t max_rows = PG_UINT64_MAX,
                                      int64 enough = PG_INT64_MAX);
  // By the cheaper way, but with the executor if need be.
  bool has_rows(Row parameters, Snapshot snapshot);
  // Releases what may_have_rows keeps open from one call to the next.
  void finish();

  struct Cost {
    double estimate;       // of one run, in the planner's units
    bool is_well_indexed;  // it reads no row that a join on its equalities would not
    bool may_be_quadratic;
    bool stops_at_once;  // the first row that an index gives it decides
  };
  Cost cost(Row parameters);

  [[nodiscard]] const logic::Query& query() const { return query_; }
  [[nodiscard]] const Types& parameters() const { return parameters_; }
  // As it runs when no parameter is NULL.
  [[nodiscard]] logic::Query final_query() const;

 private:
  struct Plan;

  Plan& plan_for(Row parameters);
  [[nodiscard]] logic::Query final_query(const std::vector<bool>& nulls) const;

  logic::Query query_;
  Types parameters_;
  Reach reach_;
  std::vector<std::size_t> null_sensitive_;
  std::array<std::unique_ptr<Plan>, kinds_of_care> usual_;
  std::map<std::pair<Care, std::vector<bool>>, std::unique_ptr<Plan>> with_nulls_;
};

// Runs a plan once.
bool run_plan(PlannedStmt* plan, const char* sql, ParamListInfo parameters, Snapshot snapshot, const RowAction& action);

}  // namespace icsimp::enforce
