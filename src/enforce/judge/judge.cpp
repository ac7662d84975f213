#include "enforce/judge/judge.h"

#include "enforce/judge/compare.h"
#include "enforce/judge/group_totals.h"
#include "enforce/judge/net_change.h"
#include "enforce/judge/rejection.h"
#include "enforce/judge/transitions.h"
#include "enforce/log/options.h"
#include "enforce/log/pauses.h"
#include "enforce/log/sorted_rows.h"
#include "logic/emit/describe.h"

namespace icsimp::enforce {
namespace {

// Sorting finds repeated probes and visits an index in order, but it has a start-up cost.
constexpr std::uint64_t min_rows_to_sort = 16;
// Below this cost it is not worth planning the full comparison to see whether it is cheaper.
constexpr double min_cost_to_compare = 200;
// A group whose totals are not kept is looked for, read and screened.
constexpr int probes_per_summed_group = 3;

struct States {
  Snapshot before;
  Snapshot now;
};

// Judges one denial. Probes find the violations near each changed row; those few are then looked up in both states.
// When that has cost as much as comparing everything would, it compares everything instead.
class DenialJudge {
 public:
  DenialJudge(Program& program, std::size_t position, const Stretch& stretch, States states, TestRun& run)
      : program_(program),
        position_(position),
        denial_(program.denials[position]),
        stretch_(stretch),
        states_(states),
        run_(run) {}

  void judge() {
    if (!denial_.is_tested() || (stretch_.baseline && !stretch_.baseline->knows(position_))) return;
    if (stretch_.baseline || !stretch_.logs) return compare_all();
    if (denial_.balance && post_test_choice != choose_full) net_.emplace(program_, denial_, stretch_, states_.before);
    for (const bool subsumed : {false, true}) {
      for (PatternProgram& pattern : denial_.patterns) {
        if (pattern.subsumed != subsumed || (subsumed && !found_candidate_) || rows_of(pattern) == 0) continue;
        if (!denial_.is_tested(pattern) || (net_ && net_->spares_all_of(pattern.table))) continue;
        table_ = pattern.table;
        // The rows that it joins the changed row with may have come or gone unchecked.
        const bool can_follow = !pattern.values_query || stretch_.unchecked.empty();
        const bool finished = post_test_choice != choose_full && can_follow && follow(pattern);
        pattern.probe.finish_screens();
        if (!finished) return compare_all();
      }
    }
    if (candidates_) look_up_distinct(*candidates_);
  }

  [[nodiscard]] bool spared_nothing() const { return !denial_.balance || (net_ && net_->spares_nothing()); }

 private:
  [[nodiscard]] std::uint64_t rows_of(const PatternProgram& pattern) const {
    return stretch_.to[pattern.log].rows - stretch_.from[pattern.log].rows;
  }

  // These all return false once the budget is spent.
  bool follow(PatternProgram& pattern) {
    if (rows_of(pattern) < min_rows_to_sort && !pattern.values_query && !pattern.probe.parameters().empty()) {
      return for_each_values(pattern, [&](Row values) { return probe(pattern, values); });
    }
    std::vector<bool> descending(pattern.probe.parameters().size());
    if (pattern.widest == logic::Widest::greatest) descending.back() = true;
    SortedRows sorted(pattern.probe.parameters(), descending);
    const bool finished = for_each_values(pattern,
                                          [&](Row values) {
                                            sorted.add(values);
                                            return true;
                                          }) &&
                          probe_distinct(pattern, sorted);
    sorted.close();
    return finished;
  }

  bool for_each_values(PatternProgram& pattern, const RowAction& action) {
    const bool is_lost = pattern.log == log_index(pattern.table, logic::Direction::lost);
    return (*stretch_.logs)[pattern.log]->scan(
        program_.log_layouts[pattern.table], stretch_.from[pattern.log], stretch_.to[pattern.log], [&](Row row) {
          if (!pattern.guards.are_all_true(row) || (net_ && net_->spares(pattern.table, row))) return true;
          if (!pattern.values_query) return action(pattern.values.evaluate(row));
          return spend(*pattern.values_query, row) &&
                 pattern.values_query->for_each_row(row, is_lost ? states_.before : states_.now, action);
        });
  }

  bool probe_distinct(PatternProgram& pattern, SortedRows& sorted) {
    const std::size_t width = pattern.probe.parameters().size();
    std::optional<Row> previous;
    while (const std::optional<Row> values = sorted.next()) {
      pg::check_for_interrupts();
      std::size_t shared = 0;
      while (previous && shared < width &&
             are_identical(*previous, *values, shared, *TupleDescAttr(sorted.layout(), shared))) {
        ++shared;
      }
      const bool is_repeat =
          previous && (shared + (pattern.widest ? 1 : 0) >= width || (shared >= pattern.deciding && !probe_had_rows_));
      if (!is_repeat && !probe(pattern, *values)) return false;
      previous = values;
    }
    return true;
  }

  bool probe(PatternProgram& pattern, Row values) {
    probe_had_rows_ = false;
    std::optional<bool> is_paid_for;
    if (pattern.by_totals && stretch_.is_complete && !is_careful() && has_kept_totals(program_)) {
      const auto may_read = [&] { return *(is_paid_for = spend(pattern.probe, values, probes_per_summed_group)); };
      if (GroupTotals(program_, states_.now).screen_out(*pattern.by_totals, values, may_read)) return true;
    }
    if (!(is_paid_for ? *is_paid_for : spend(pattern.probe, values))) return false;
    count(Counter::probes);
    return !pattern.probe.passes_screens(values, states_.now) ||
           pattern.probe.for_each_row(values, states_.now, [&](Row identity) { return look_up(identity); });
  }

  bool look_up(Row identity) {
    found_candidate_ = probe_had_rows_ = true;
    if (!spend(denial_.lookup, identity, 2)) return false;
    if (!program_.rule.only_warns()) {
      compare_case(identity);
      return true;
    }
    const pg::InContext outlasting_probe(memory_);
    if (!candidates_) candidates_.emplace(denial_.lookup.parameters());
    candidates_->add(identity);
    return true;
  }

  void look_up_distinct(SortedRows& identities) {
    std::optional<Row> previous;
    for (std::optional<Row> identity; (identity = identities.next()); previous = identity) {
      bool is_repeat = previous.has_value();
      for (std::size_t i = 0; is_repeat && i < denial_.identity_size; ++i)
        is_repeat = identities.compare(*previous, *identity, i) == 0;
      if (!is_repeat) compare_case(*identity);
    }
    identities.close();
  }

  void compare_case(Row identity) {
    count(Counter::case_lookups);
    const ViolationsIn in = [&](Snapshot state) { return denial_.lookup.rows(identity, state); };
    object_if_new(in, in(states_.before));
  }

  // The first query is free, so that one row never leads to a full comparison unless it finds violations.
  bool spend(Prepared& query, Row parameters, int runs = 1) {
    if (post_test_choice == choose_simplified || std::exchange(is_first_, false)) return true;
    const Prepared::Cost cost = query.cost(parameters);
    spent_ += runs * cost.estimate;
    if (!cost.is_well_indexed || &query == &denial_.lookup) spent_avoidably_ += runs * cost.estimate;
    if (spent_ < min_cost_to_compare) return true;
    if (!budget_) budget_ = denial_.cases.cost({});
    return (budget_->may_be_quadratic ? spent_avoidably_ : spent_) < budget_->estimate;
  }

  void compare_all() {
    count(Counter::full_comparisons);
    if (candidates_) candidates_->close();
    const Baseline* copy = stretch_.baseline;
    const ViolationsIn in = [&](Snapshot state) {
      const RowSource violations = denial_.cases.rows({}, state);
      return copy ? copy->comparable(position_, violations) : violations;
    };
    object_if_new(in, copy ? copy->violations(position_) : in(states_.before));
  }

  void object_if_new(const ViolationsIn& in, const RowSource& before) {
    // Each unchecked span costs two more queries, which are seldom needed.
    if (!stretch_.unchecked.empty() && for_each_new(denial_, in(states_.now), before, [](Row) { return false; }))
      return;
    const logic::Denial& denial = denial_.logic;
    const RowSource excuses = tolerated(denial_, before, stretch_.unchecked, in, states_.now);
    for_each_new(denial_, in(states_.now), excuses, [&](Row violation) {
      if (!denial_.site && was_undecided(violation)) return true;
      const Oid table = program_.rule.tables[table_].table->id;
      run_.object([&] {
        if (denial_.site) return describe_failure(table, violation);
        return run_.rejection({table, denial, past_of(violation), states_.before},
                              logic::lookup_query(denial, denial.shown), denial_.lookup.parameters(), violation,
                              states_.now);
      });
      return true;
    });
  }

  [[nodiscard]] pg::Report describe_failure(Oid table, Row violation) const {
    // So that the last failure is this row's.
    if (!denial_.site->is_cycle) {
      Prepared(logic::lookup_query(denial_.logic, denial_.logic.shown), denial_.lookup.parameters(), Reach::near_change)
          .for_each_row(violation, states_.now, [](Row) { return false; });
    }
    return run_.failure(table, *denial_.site);
  }

  // If it was, reading the old state has raised an error.
  bool was_undecided(Row violation) {
    return is_careful() && !stretch_.baseline && denial_.undecided &&
           !denial_.undecided->for_each_row(violation, states_.before, [](Row) { return false; });
  }

  // Only for the error's text.
  Finding::Past past_of(Row violation) {
    const logic::Denial& denial = denial_.logic;
    const bool has_gaps = !denial.gap_grows_downwards.empty();
    if (stretch_.baseline) return has_gaps ? Finding::Past::unknown : Finding::Past::none;
    const auto count_in = [&](const logic::Query& query, Snapshot state) {
      std::size_t rows = 0;
      Prepared(query, denial_.lookup.parameters(), Reach::near_change).for_each_row(violation, state, [&](Row) {
        return ++rows > 0;
      });
      return rows;
    };
    if (has_gaps) {
      const logic::Query& same = denial_.lookup.query();
      if (count_in(same, states_.now) <= count_in(same, states_.before)) return Finding::Past::better;
    }
    const std::vector<std::size_t> keys =
        denial.is_declared ? std::vector<std::size_t>() : logic::key_positions(denial);
    if (keys.empty() || keys.size() == denial.identity_size) return Finding::Past::none;
    const logic::Query same_rows = logic::lookup_query(denial.identities, keys);
    return count_in(same_rows, states_.now) <= count_in(same_rows, states_.before) ? Finding::Past::same_rows
                                                                                   : Finding::Past::none;
  }

  Program& program_;
  std::size_t position_;
  DenialProgram& denial_;
  const Stretch& stretch_;
  States states_;
  TestRun& run_;
  std::size_t table_ = stretch_.table;
  bool found_candidate_ = false;
  bool probe_had_rows_ = false;
  bool is_first_ = true;
  double spent_ = 0;
  double spent_avoidably_ = 0;  // without the probes that no join could do better than
  std::optional<Prepared::Cost> budget_;
  std::optional<NetChange> net_;
  // A rule that only warns goes on after a violation, and must count it once however many probes find it.
  std::optional<SortedRows> candidates_;
  MemoryContext memory_ = CurrentMemoryContext;
};

RowSource logged_changes(const Program& program, const Stretch& stretch) {
  if (!stretch.logs) {
    const std::string message = "constraint \"" + program.rule.name + "\" changed while its check was pending";
    // The writer of a child does not keep others from altering only the parent.
    if (!pg::holds({program.rule.transition->table->id, AccessExclusiveLock}) &&
        !pg::holds({program.rule.view, AccessExclusiveLock}))
      throw UserError(sqlstate::serialization_failure, message, "Try again.");
    throw UserError(sqlstate::object_in_use, message, "Alter its table in a transaction of its own.");
  }
  return [&](const RowAction& action) {
    for (const logic::Direction direction : {logic::Direction::gained, logic::Direction::lost}) {
      const std::size_t log = log_index(0, direction);
      (*stretch.logs)[log]->scan(program.log_layouts[0], stretch.from[log], stretch.to[log], action);
    }
  };
}

}  // namespace

void add_missing_logs(Logs& logs, const Program& program) {
  while (logs.size() < 2 * program.rule.tables.size()) logs.push_back(std::make_shared<RowLog>());
}

uint64 ended_transactions() { return pg::call(GetLatestSnapshot)->snapXactCompletionCount; }

Verdict judge(Program& program, const Stretch& stretch) {
  if (program.rule.transition) return judge_changes(program, logged_changes(program, stretch));
  const pg::Scratch scratch;
  // Whatever the isolation level: what counts is what is committed now.
  Snapshot latest = pg::call(GetLatestSnapshot);
  Verdict verdict{.ended = latest->snapXactCompletionCount, .spared_nothing = true};
  const States states{push_state(latest, stretch.start), push_state(latest, stretch.end)};
  pause_at(snapshot_taken);
  TestRun run(program);
  run.run([&] {
    // Failures come first, because a row that fails may seem to violate the rule too.
    for (std::size_t i = 0; i < program.denials.size(); ++i) {
      DenialJudge denial(program, (program.rule.denials.size() + i) % program.denials.size(), stretch, states, run);
      denial.judge();
      verdict.spared_nothing = verdict.spared_nothing && denial.spared_nothing();
    }
  });
  pop_state();
  pop_state();
  verdict.has_warned = run.has_warned();
  return verdict;
}

}  // namespace icsimp::enforce
