#pragma once

#include "enforce/commit/check.h"
#include "enforce/commit/commit_locks.h"
#include "enforce/monitor/usage.h"

namespace icsimp::enforce {

// What this transaction has done to one constraint's tables. Its work is in two stretches: `judged` has passed its
// verdicts and only awaits validation at commit, and `pending` has had no verdict yet.
class Tracker {
 public:
  explicit Tracker(ProgramPtr program);

  [[nodiscard]] Oid view() const { return program_->rule.view; }
  [[nodiscard]] bool has_pending() const { return progress_.pending.is_open(); }
  [[nodiscard]] bool has_work() const { return has_pending() || progress_.judged.is_open(); }
  [[nodiscard]] bool has_baseline() const { return progress_.baseline != nullptr; }
  // As last compiled. The timing cannot change while there is work.
  [[nodiscard]] const catalog::Rule& known_rule() const { return program_->rule; }
  [[nodiscard]] const ProgramPtr& known_program() const { return program_; }

  // As of now. It compiles nothing.
  [[nodiscard]] bool only_warns() const;

  // Runs a step that locks the rule's tables and reads them, and times it. Where the rule only warns, the step cannot
  // fail or wait, and its locks go when it ends. If it is given up, so is all the work.
  template <typename Step>
  void check(const Step& step) {
    if (is_checking_) return step();
    const Checking checking(*this);
    only_warns() ? check_leniently(step) : step();
  }

  // The program as of now, or null once the constraint is gone. Any other call may free it.
  Program* program();
  Program* locked_program(Locks which = Locks::all);
  // Whether a write that starts now may pass the triggers by.
  bool may_miss_writes();

  // A checked write has begun, in the change that started with command `start`.
  void open(CommandId start);
  void log(std::size_t table, logic::Direction direction, Row row);
  // The command was taken for unchecked, but a trigger has seen it.
  void note_checked(CommandId command) { checked_anyway_.insert(command); }

  // For each row that is logged under timing 'row': how many transactions had ended at its pre-test, or zero if it was
  // not stored as it was tested.
  void note_pre_test(uint64 ended);
  void note_warning_of_row();

  void judge_pending(Locks which = Locks::all);

  // Validates the judged work now instead of at commit. From here on, no other transaction can commit a clash.
  void validate_early();
  // Before something hides the old state from snapshots, or changes what the planner assumes of it. The judged work is
  // validated early, and the pending work will be judged against a copy of the violations before it.
  void secure();
  [[nodiscard]] bool needs_old_state() const;
  // The same for a change to `table` that no row trigger sees, and that joins the pending work.
  void keep_baseline(CommandId start, Oid table);
  // For a change that had begun before its copy was made.
  void replace_baseline(BaselinePtr copy) { progress_.baseline = std::move(copy); }
  // Around a statement of that kind whose violations are to be tolerated. `statement` is any address that names it.
  void begin_unchecked(const void* statement);
  void end_unchecked(const void* statement);

  // For a rule about changes. The first gives all its work a final verdict, and returns false if the rule is gone.
  bool conclude_changes();
  void require_state_before(CommandId start) const;
  // A delete can turn out to be the first half of an update.
  [[nodiscard]] RowLog::Mark end_of_deletes() const;
  void take_back_delete(RowLog::Mark before);

  void forget();

  void request_locks(CommitLocks& locks, Locks which);
  // Returns false if it needs a table that it would have to wait for.
  bool validate_at_commit(CommitLocks::Held held, Locks which);

  void commit_subtransaction(SubTransactionId ending, SubTransactionId parent);
  void abort_subtransaction(SubTransactionId ending);

 private:
  struct Opening {
    CommandId start = InvalidCommandId;
    Marks from{};
    bool logged = true;
    std::optional<uint64> pre_tested{};  // as note_pre_test has it, for all its rows

    [[nodiscard]] bool is_open() const { return start != InvalidCommandId; }
  };

  struct Progress {
    Opening judged;
    Opening pending;
    Verdict verdict;  // that holds for all the judged work; zero once the program has changed
    BaselinePtr baseline;
    CommandId copied_at = InvalidCommandId;  // the baseline includes what earlier commands added unchecked
    std::size_t baseline_table = 0;
    uint64 unsealed_at = 0;  // if others could still write when the baseline was made: how many transactions had ended
    bool has_changed_since_copy = false;
    const void* unchecked_statement = nullptr;
    BaselinePtr before_unchecked;
    bool needs_all_locks = false;  // the rows that would tell which are no longer logged
    bool has_warned_of_row = false;
  };

  // DDL that is rolled back makes the logs of an earlier program useful again.
  struct Savepoint {
    SubTransactionId id;
    ProgramPtr program;
    Logs logs;
    Progress progress;
    Marks ends;
  };

  class Checking {
   public:
    explicit Checking(Tracker& tracker) : flag_(tracker.is_checking_), stopwatch_(tracker.view()) { flag_ = true; }
    ~Checking() { flag_ = false; }

   private:
    bool& flag_;
    Check check_;
    Stopwatch stopwatch_;
  };

  void check_leniently(const std::function<void()>& step);
  void give_verdict(Locks which);
  void add_locks(CommitLocks& locks, Locks which);
  bool test_at_commit(CommitLocks::Held held, Locks which);
  Program* adopt(ProgramPtr program);
  void save();
  [[nodiscard]] Savepoint present() const;
  void restore(Savepoint state);
  [[nodiscard]] Marks ends() const;
  [[nodiscard]] Stretch stretch_from(const Opening& opening, CommandId end) const;
  [[nodiscard]] CommandSpans unchecked_since_copy() const;
  Stretch pending_stretch();
  [[nodiscard]] bool can_clash() const;
  [[nodiscard]] bool is_verdict_current(CommitLocks::Held held) const;
  [[nodiscard]] bool has_stopped_all_writers() const;
  void require_baseline_to_hold() const;
  [[nodiscard]] Locks locks_for(Locks wanted) const;
  std::optional<Verdict> try_to_judge(Stretch stretch, Locks which);
  std::optional<Verdict> try_to_judge_pending(Locks which);
  std::optional<CommitLocks::Held> keep_others_out();

  ProgramPtr program_;
  Logs logs_;
  Progress progress_;
  std::vector<Savepoint> savepoints_;
  std::set<CommandId> checked_anyway_;
  bool is_checking_ = false;
};

}  // namespace icsimp::enforce
