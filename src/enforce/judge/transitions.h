#pragma once

#include "enforce/judge/judge.h"

namespace icsimp::enforce {

// Raises the error of a rule about changes if it rejects one of `changes`, which are rows of its stand-in. Each is
// tested on what is committed now, and on this transaction's work before its own statement.
// The program's tables must be locked.
Verdict judge_changes(Program& program, const RowSource& changes);

}  // namespace icsimp::enforce
