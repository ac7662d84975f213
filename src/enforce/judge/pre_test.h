#pragma once

#include "enforce/probe/program.h"

namespace icsimp::enforce {

// One row that is about to be written.
struct RowChange {
  std::size_t table;
  Oid relation;
  bool has_new;
  bool has_old;
  Row parameters;                                                         // of logic::row_change
  bool is_alone;                                                          // no other row is half written
  std::function<bool()> may_be_altered;                                   // by a later trigger
  std::function<RowBuffer(const catalog::WatchedTable&)> parameters_for;  // other columns than the logged ones
};

struct PreTestResult {
  std::optional<pg::Report> rejection;
  uint64 ended = 0;  // how many transactions had ended; zero unless the row needs no post-test
  bool has_warned = false;
};

// The program's tables must be locked.
PreTestResult run_pre_tests(Program& program, const RowChange& row);

}  // namespace icsimp::enforce
