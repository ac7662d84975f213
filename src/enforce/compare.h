#pragma once

#include "enforce/program.h"

extern "C" {
#include <utils/tuplestore.h>
}

namespace icsimp::enforce {

// Feeds every row of a result to an action.
using RowSource = std::function<void(const RowAction&)>;

// Calls `on_new` with the first violation of `now` that `before` does not excuse. Both have the outputs of the
// denial's `cases`. `before` is not read when `now` is empty.
void find_new_violation(const DenialProgram& denial, std::size_t identity_size, const RowSource& now,
                        const RowSource& before, const std::function<void(Row)>& on_new);

// The violations of a state that no snapshot will be able to show, as after TRUNCATE.
class Baseline {
 public:
  Baseline(Program& program, Snapshot state);

  [[nodiscard]] RowSource violations(const Program& program, std::size_t denial) const;
  // Before the transaction commits. An abort frees it by itself.
  void close();

 private:
  std::vector<Oid> signature_;
  std::vector<Tuplestorestate*> stores_;
};

}  // namespace icsimp::enforce
