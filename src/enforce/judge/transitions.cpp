#include "enforce/judge/transitions.h"

#include "catalog/circumstances.h"
#include "enforce/judge/rejection.h"
#include "enforce/log/options.h"

namespace icsimp::enforce {
namespace {

using catalog::Circumstance;

class ChangeJudge {
 public:
  ChangeJudge(Program& program, Snapshot latest, TestRun& run)
      : transition_(*program.rule.transition), pattern_(program.denials[0].patterns[0]), latest_(latest), run_(run) {}

  void judge(const RowSource& changes) {
    changes([&](Row change) {
      if (is_rejected(change)) run_.object([&] { return run_.rejection(transition_.table->id, describe(change)); });
      return true;
    });
    leave_state();
  }

 private:
  [[nodiscard]] Datum value_of(Row change, Circumstance wanted) const {
    return change.values[2 * transition_.kept.size() + static_cast<std::size_t>(wanted)];
  }

  bool is_rejected(Row change) {
    if (const CommandId command = DatumGetObjectId(value_of(change, Circumstance::command));
        !state_ || state_->curcid != command) {
      leave_state();
      state_ = push_state(latest_, command);
    }
    if (!pattern_.guards.are_all_true(change)) return false;
    count(Counter::probes);
    const Row values = pattern_.values.evaluate(change);
    if (!transition_.depends_on_session) {
      return pattern_.probe.may_have_rows(values, state_) &&
             !pattern_.probe.for_each_row(values, state_, [](Row) { return false; });
    }
    const pg::Scratch scratch;
    bool has_row = false;
    const Oid writer = DatumGetObjectId(value_of(change, Circumstance::writer));
    catalog::with_custom_settings(value_of(change, Circumstance::settings), writer,
                                  [&] { has_row = pattern_.probe.has_row_as(writer, values, state_); });
    return has_row;
  }

  void leave_state() {
    pattern_.probe.finish();
    if (std::exchange(state_, nullptr)) pop_state();
  }

  [[nodiscard]] std::string describe(Row change) const {
    std::vector<std::string> names;
    Types types;
    for (const std::size_t position : transition_.kept) {
      names.push_back(transition_.table->columns[position].sql);
      types.push_back(transition_.table->columns[position].type);
    }
    if (names.empty()) return "";
    const std::string old_row = as_key_and_values(names, types, change);
    const std::string new_row =
        as_key_and_values(names, types, {change.values + names.size(), change.nulls + names.size()});
    if (!DatumGetBool(value_of(change, Circumstance::has_new))) return "Deleted row: " + old_row + ".";
    if (!DatumGetBool(value_of(change, Circumstance::has_old))) return "Inserted row: " + new_row + ".";
    return "Old row: " + old_row + ". New row: " + new_row + ".";
  }

  const logic::Transition& transition_;
  PatternProgram& pattern_;
  Snapshot latest_;
  Snapshot state_ = nullptr;
  TestRun& run_;
};

}  // namespace

Verdict judge_changes(Program& program, const RowSource& changes) {
  const pg::Scratch scratch;
  Snapshot latest = pg::call(GetLatestSnapshot);
  const uint64 ended = latest->snapXactCompletionCount;
  latest = push_state(latest, after_current_command());
  TestRun run(program);
  run.run([&] { ChangeJudge(program, latest, run).judge(changes); });
  pop_state();
  return {.ended = ended, .has_warned = run.has_warned()};
}

}  // namespace icsimp::enforce
