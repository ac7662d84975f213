#pragma once

#include "enforce/judge/baseline.h"
#include "enforce/log/unchecked.h"

namespace icsimp::enforce {

using Logs = std::vector<std::shared_ptr<RowLog>>;
using Marks = std::vector<RowLog::Mark>;  // by log

void add_missing_logs(Logs& logs, const Program& program);

// A stretch of this transaction's work on one constraint's tables.
struct Stretch {
  CommandId start = InvalidCommandId;  // the state before it has the commands before this one
  CommandId end = InvalidCommandId;
  const Logs* logs = nullptr;  // null when they do not hold all of its rows
  Marks from{};
  Marks to{};
  CommandSpans unchecked{};
  const Baseline* baseline = nullptr;  // stands in for the state before it
  std::size_t table = 0;               // to name in the error when no logged row is to blame
  bool is_complete = false;            // it ends with the transaction's last write, which is not running any more
  bool is_worth_netting = true;
};

// What a stretch has passed its test against.
struct Verdict {
  uint64 ended = 0;             // how many transactions had ended
  bool spared_nothing = false;  // no group's net change was harmless
  bool has_warned = false;
};

// The post-test: raises the constraint's error, or warns, if the stretch adds a violation to what is committed now.
// The program's tables must be locked.
Verdict judge(Program& program, const Stretch& stretch);

uint64 ended_transactions();

}  // namespace icsimp::enforce
