#include "enforce/probe/prepared.h"

#include <bit>

#include "context/context.h"
#include "enforce/direct/direct_probe.h"
#include "enforce/log/options.h"
#include "enforce/probe/partition_locks.h"
#include "logic/simplify/focus.h"
#include "logic/simplify/periods.h"
#include "pg/catalog.h"
#include "pg/nodes.h"
#include "pg/settings.h"

extern "C" {
#include <tcop/dest.h>
}

namespace icsimp::enforce {
namespace {

using pg::call;

constexpr std::size_t max_null_variants = 32;
constexpr std::uint64_t size_check_interval = 1024;

// The planner prices an index lookup as disk reads, but a test's pages are mostly cached.
constexpr double cached_lookup_discount = 8;
constexpr double executor_start_cost = 0.5;

}  // namespace

struct Prepared::Plan {
  pg::Arena arena;
  std::string sql;
  PlannedStmt* statement = nullptr;
  ParamListInfo parameters = nullptr;
  std::unique_ptr<DirectProbe> direct;
  PlanReach reach;
  std::map<Oid, BlockNumber> sizes;
  TransactionId xmin = TransactionXmin;
  bool uses_indexes_only = false;
  bool is_well_indexed = false;
  bool may_be_quadratic = false;
  bool stops_at_once = false;
  std::uint64_t uses = 0;

  bool is_outgrown = false;

  [[nodiscard]] bool is_time_to_look() const {
    return !uses_indexes_only || uses % size_check_interval == 0 || std::has_single_bit(uses);
  }

  [[nodiscard]] bool has_outgrown(Oid table) const {
    return pg::pages_of(table) > 2 * std::uint64_t{sizes.at(table)} + 2;
  }

  bool is_outdated() {
    if (is_outgrown || (statement->transientPlan && xmin != TransactionXmin)) return true;
    ++uses;
    return is_time_to_look() && std::ranges::any_of(sizes, [&](const auto& size) {
             return !is_locked_as_needed(size.first) && has_outgrown(size.first);
           });
  }

  void start(Row values) {
    bind(parameters, values);
    for (const Oid partition : reach.lock(parameters))
      is_outgrown = is_outgrown || (is_time_to_look() && has_outgrown(partition));
  }

  void verify(int64 found_directly, Snapshot snapshot, int64 enough) const {
    count(Counter::verified_probes);
    int64 found = 0;
    run_plan(statement, sql.c_str(), parameters, snapshot, [&](Row) { return ++found < enough; });
    if (found == found_directly) return;
    pg::raise({.sqlstate = "XX000",
               .message = "a direct probe found " + std::to_string(found_directly) + " rows, and the executor " +
                          std::to_string(found),
               .detail = sql});
  }
};

Prepared::Prepared(logic::Query query, Types parameters, Reach reach)
    : query_(std::move(query)),
      parameters_(std::move(parameters)),
      reach_(reach),
      null_sensitive_(logic::null_sensitive_parameters(query_)) {}

Prepared::Prepared(Prepared&&) noexcept = default;
Prepared::~Prepared() = default;

logic::Query Prepared::final_query(const std::vector<bool>& nulls) const {
  if (reach_ == Reach::everything) return query_;
  return logic::with_periods_bounded(logic::focus(logic::assume_nulls(query_, nulls)));
}

logic::Query Prepared::final_query() const { return final_query(std::vector<bool>(parameters_.size())); }

Prepared::Plan& Prepared::plan_for(Row parameters) {
  std::vector<bool> nulls;
  for (const std::size_t position : null_sensitive_) {
    if (!parameters.nulls[position]) continue;
    nulls.resize(parameters_.size());
    nulls[position] = true;
  }
  if (with_nulls_.size() > max_null_variants) {
    finish();
    with_nulls_.clear();
  }
  std::unique_ptr<Plan>& cached =
      nulls.empty() ? usual_[static_cast<std::size_t>(care())] : with_nulls_[{care(), nulls}];
  if (cached && !cached->is_outdated()) return *cached;
  finish();

  auto fresh = std::make_unique<Plan>();
  nulls.resize(parameters_.size());
  fresh->sql = test_sql(final_query(nulls));
  const pg::Scratch scratch;
  const PlannedStmt* statement = plan(fresh->sql, parameters_, reach_);
  fresh->uses_indexes_only = reach_ == Reach::near_change && widest_read(statement) != Extent::whole;
  fresh->is_well_indexed = fresh->uses_indexes_only && !filters_by_equality(statement);
  fresh->may_be_quadratic = tests_pairs(statement);
  fresh->stops_at_once = fresh->uses_indexes_only && passes_rows_straight_on(statement);
  for (const RangeTblEntry* entry : pg::items<RangeTblEntry>(statement->rtable)) {
    if (entry->rtekind == RTE_RELATION) fresh->sizes.emplace(entry->relid, pg::pages_of(entry->relid));
  }
  const pg::InContext memory(fresh->arena.get());
  fresh->statement = pg::copy(statement);
  fresh->reach = PlanReach(fresh->statement);
  fresh->parameters = make_parameters(parameters_);
  if (fresh->uses_indexes_only && !is_careful())
    fresh->direct = DirectProbe::for_plan(fresh->statement, fresh->parameters);
  cached = std::move(fresh);
  return *cached;
}

bool Prepared::for_each_row(Row parameters, Snapshot snapshot, const RowAction& action) {
  Plan& chosen = plan_for(parameters);
  chosen.start(parameters);
  return run_plan(chosen.statement, chosen.sql.c_str(), chosen.parameters, snapshot, action);
}

RowSource Prepared::rows(Row parameters, Snapshot snapshot) {
  return [this, parameters, snapshot](const RowAction& action) { for_each_row(parameters, snapshot, action); };
}

bool Prepared::has_row_as(Oid role, Row parameters, Snapshot snapshot) {
  Plan& chosen = plan_for(parameters);
  chosen.start(parameters);
  bool has_row = false;
  context::as_writer(role, [&] {
    has_row = !run_plan(chosen.statement, chosen.sql.c_str(), chosen.parameters, snapshot, [](Row) { return false; });
  });
  return has_row;
}

bool Prepared::may_have_rows(Row parameters, Snapshot snapshot) {
  return has_rows_within(parameters, snapshot, PG_UINT64_MAX).value_or(true);
}

std::optional<bool> Prepared::has_rows_within(Row parameters, Snapshot snapshot, std::uint64_t max_rows) {
  const std::optional<int64> found = count_directly(parameters, snapshot, max_rows, 1);
  return found ? std::optional(*found > 0) : std::nullopt;
}

std::optional<int64> Prepared::count_directly(Row parameters, Snapshot snapshot, std::uint64_t max_rows, int64 enough) {
  if (direct_probe_choice == direct_off) return std::nullopt;
  Plan& chosen = plan_for(parameters);
  if (!chosen.direct) return std::nullopt;
  count(Counter::direct_probes);
  chosen.start(parameters);
  const std::optional<int64> found = chosen.direct->count_rows(snapshot, max_rows, enough);
  if (found && direct_probe_choice == direct_verified) chosen.verify(*found, snapshot, enough);
  return found;
}

bool Prepared::has_rows(Row parameters, Snapshot snapshot) {
  const std::optional<bool> answer = has_rows_within(parameters, snapshot, PG_UINT64_MAX);
  return answer ? *answer : !for_each_row(parameters, snapshot, [](Row) { return false; });
}

void Prepared::finish() {
  for (const std::unique_ptr<Plan>& variant : usual_) {
    if (variant && variant->direct) variant->direct->close();
  }
  for (const auto& [nulls, variant] : with_nulls_) {
    if (variant && variant->direct) variant->direct->close();
  }
}

Prepared::Cost Prepared::cost(Row parameters) {
  const Plan& chosen = plan_for(parameters);
  const double planned = chosen.statement->planTree->total_cost;
  const double estimate =
      chosen.direct && direct_probe_choice != direct_off
          ? planned / (2 * cached_lookup_discount)
          : executor_start_cost + (chosen.uses_indexes_only ? planned / cached_lookup_discount : planned);
  return {estimate, chosen.is_well_indexed, chosen.may_be_quadratic, chosen.stops_at_once};
}

// Rows are pulled, not pushed to a receiver, so that `action` has no C frames above it.
bool run_plan(PlannedStmt* plan, const char* sql, ParamListInfo parameters, Snapshot snapshot,
              const RowAction& action) {
  QueryDesc* query = call([&] {
    PushActiveSnapshot(snapshot);
    QueryDesc* started =
        CreateQueryDesc(plan, sql, GetActiveSnapshot(), InvalidSnapshot, None_Receiver, parameters, nullptr, 0);
    standard_ExecutorStart(started, EXEC_FLAG_SKIP_TRIGGERS);
    return started;
  });
  const auto next = [&] {
    const pg::InContext memory(query->estate->es_query_cxt);
    return call(ExecProcNode, query->planstate);
  };
  TupleTableSlot* slot = next();
  while (!TupIsNull(slot) && action(row_of(slot))) slot = next();
  const bool finished = TupIsNull(slot);
  call([&] {
    standard_ExecutorFinish(query);
    standard_ExecutorEnd(query);
    FreeQueryDesc(query);
    PopActiveSnapshot();
  });
  return finished;
}

}  // namespace icsimp::enforce
