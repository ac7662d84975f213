#include "enforce/judge/pre_test.h"

#include <numeric>

#include "enforce/judge/group_totals.h"
#include "enforce/judge/net_change.h"
#include "enforce/judge/rejection.h"
#include "enforce/log/options.h"
#include "logic/emit/change.h"
#include "logic/emit/pre_test.h"

namespace icsimp::enforce {
namespace {

using logic::Direction;

std::optional<Row> logged_row(const Program& program, const RowChange& row, Direction direction) {
  if (!(direction == Direction::gained ? row.has_new : row.has_old)) return std::nullopt;
  const std::size_t first = direction == Direction::gained ? 0 : program.rule.tables[row.table].logged.size();
  return Row{row.parameters.values + first, row.parameters.nulls + first};
}

bool is_harmless_by_itself(Program& program, DenialProgram& denial, const RowChange& row) {
  if (!denial.balance) return false;
  Logs logs;
  add_missing_logs(logs, program);
  Stretch stretch{.logs = &logs, .from = Marks(logs.size()), .to = Marks(logs.size())};
  for (const Direction direction : {Direction::gained, Direction::lost}) {
    const std::size_t log = log_index(row.table, direction);
    if (const std::optional<Row> logged = logged_row(program, row, direction)) {
      logs[log]->append(program.log_layouts[row.table], *logged);
      stretch.to[log] = logs[log]->end();
    }
  }
  return NetChange(program, denial, stretch, nullptr).spares_all_of(row.table);
}

// Whether the post-test would find nothing near the row, as far as totals can tell before it is stored.
bool is_screened_by_totals(Program& program, DenialProgram& denial, const RowChange& row, Snapshot now) {
  if (!program.totals || !row.is_alone) return false;
  GroupTotals totals(program, now);
  for (const Direction direction : {Direction::gained, Direction::lost}) {
    if (const std::optional<Row> logged = logged_row(program, row, direction))
      totals.suppose(row.table, *logged, direction == Direction::gained ? 1 : -1);
  }
  for (std::size_t i = 0; i < denial.patterns.size(); ++i) {
    PatternProgram& pattern = denial.patterns[i];
    const std::optional<Row> logged =
        pattern.table == row.table ? logged_row(program, row, denial.logic.patterns[i].direction) : std::nullopt;
    if (!logged || pattern.subsumed || !pattern.guards.are_all_true(*logged)) continue;
    if (!pattern.by_totals || pattern.by_totals->relations.contains(row.relation)) return false;
    const auto is_clear = [&](Row values) {
      return totals.screen_out(*pattern.by_totals, values, [] { return true; });
    };
    // The rows that it joins with are those of the old state only if they are another table's.
    if (pattern.values_query && std::ranges::count(logic::tables_of(denial.logic.watched),
                                                   program.rule.tables[row.table].table->id, &logic::Table::id) != 1) {
      return false;
    }
    if (!(pattern.values_query ? pattern.values_query->for_each_row(*logged, now, is_clear)
                               : is_clear(pattern.values.evaluate(*logged)))) {
      return false;
    }
  }
  return true;
}

pg::Report rejection_of(const Program& program, const RowChange& row, const RowPreTest& test, const TestRun& run,
                        Snapshot now) {
  // The select list may show columns that are not logged.
  catalog::WatchedTable watched = program.rule.tables[row.table];
  watched.logged.resize(watched.table->columns.size());
  std::iota(watched.logged.begin(), watched.logged.end(), 0);
  const RowBuffer parameters = row.parameters_for(watched);
  const logic::Change change{
      {watched.table, logic::row_change(*watched.table, watched.logged, row.has_new, row.has_old)}};
  const logic::Denial& denial = program.rule.denials[test.denial];
  const Finding finding{watched.table->id, denial,
                        denial.gap_grows_downwards.empty() ? Finding::Past::none : Finding::Past::unknown, now};
  return run.rejection(finding, logic::added_violations(denial, change).value(), pre_test_parameters(watched),
                       parameters.row(), now);
}

}  // namespace

PreTestResult run_pre_tests(Program& program, const RowChange& row) {
  Snapshot latest = pg::call(GetLatestSnapshot);
  // Only the post-test tells an old row that fails from a new one.
  PreTestResult result{std::nullopt, program.rule.tolerates_failures ? 0 : latest->snapXactCompletionCount};
  Snapshot now = push_state(latest, after_current_command());
  TestRun run(program);
  run.run([&] {
    if (is_careful()) return;
    std::map<std::size_t, bool> is_cleared;
    for (RowPreTest& test : program.pre_tests_of(row.table, row.has_new, row.has_old)) {
      DenialProgram& denial = program.denials[test.denial];
      const auto [cleared, is_first] = is_cleared.try_emplace(test.denial, false);
      if (is_first && post_test_choice != choose_full)
        cleared->second =
            is_harmless_by_itself(program, denial, row) || is_screened_by_totals(program, denial, row, now);
      count(Counter::pre_tests);
      if (cleared->second) continue;
      const bool may_fail = test.query.passes_screens(row.parameters, now);
      test.query.finish_screens();
      if (!may_fail || test.query.for_each_row(row.parameters, now, [](Row) { return false; })) continue;
      const auto describe = [&] { return rejection_of(program, row, test, run, now); };
      if (!program.rule.only_warns()) {
        result.rejection = describe();
      } else if (row.may_be_altered()) {
        result.ended = 0;
      } else {
        run.object(describe);
      }
      return;
    }
  });
  result.has_warned = run.has_warned();
  pop_state();
  return result;
}

}  // namespace icsimp::enforce
