#pragma once

#include "enforce/commit_locks.h"

namespace icsimp::enforce {

// What this transaction has done to one constraint's tables. Its work is in two stretches: `judged` has passed its
// verdicts and only awaits validation at commit, and `pending` has had no verdict yet.
class Tracker {
 public:
  explicit Tracker(ProgramPtr program);

  [[nodiscard]] Oid view() const { return program_->rule.view; }
  [[nodiscard]] bool has_pending() const { return progress_.pending.is_open(); }
  [[nodiscard]] bool has_work() const { return has_pending() || progress_.judged.is_open(); }

  // The program as of now, or null once the constraint is gone.
  Program* program();
  Program* locked_program();

  // A write has begun, in the statement that started with command `start`.
  void open(CommandId start);
  void log(std::size_t table, logic::Direction direction, Row row);

  void judge_pending();

  // For a caller that has locked out all other writers. The judged work is validated now instead of at commit.
  void validate_early();
  // And the pending work, which `table` now joins, is judged against a copy of the violations before it.
  void keep_baseline(CommandId start, Oid table);
  [[nodiscard]] bool needs_old_state() const {
    return progress_.judged.is_open() || (has_pending() && !progress_.baseline);
  }
  void forget();

  void request_locks(CommitLocks& locks);
  void validate_at_commit();
  void close();

  void commit_subtransaction(SubTransactionId ending, SubTransactionId parent);
  void abort_subtransaction(SubTransactionId ending);

 private:
  struct Opening {
    CommandId start = InvalidCommandId;
    Marks from{};
    bool logged = true;

    [[nodiscard]] bool is_open() const { return start != InvalidCommandId; }
  };

  struct Progress {
    Opening judged;
    Opening pending;
    uint64 ended_when_judged = 0;  // at its first verdict
    const Baseline* baseline = nullptr;
    std::size_t baseline_table = 0;
  };

  struct Savepoint {
    SubTransactionId id;
    Progress progress;
    Marks ends;
  };

  Program* adopt(ProgramPtr program);
  void save();
  [[nodiscard]] Marks ends() const;
  [[nodiscard]] Stretch stretch_from(const Opening& opening) const;
  [[nodiscard]] Stretch pending_stretch() const;
  [[nodiscard]] bool can_clash() const;

  ProgramPtr program_;
  std::vector<RowLog> logs_;
  Progress progress_;
  std::vector<Savepoint> savepoints_;
  std::vector<std::unique_ptr<Baseline>> baselines_;
};

}  // namespace icsimp::enforce
