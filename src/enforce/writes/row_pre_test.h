#pragma once

#include "enforce/probe/program.h"

namespace icsimp::enforce {

// For a row that has been stored; one that is missing has no values. A later trigger may have altered it since its
// pre-test. If none did, this raises that test's error, or returns how many transactions had ended when it passed.
// Else it returns zero.
uint64 match_with_pre_test(const Program& program, Feed& feed, Row old_row, Row new_row);

}  // namespace icsimp::enforce
