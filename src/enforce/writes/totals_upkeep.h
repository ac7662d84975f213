#pragma once

#include "enforce/probe/program.h"

namespace icsimp::enforce {

// For a stored row that its table gains, with sign 1, or loses, with sign -1.
void count_in_totals(Program& program, Feed& feed, Row stored, int sign);

// Before TRUNCATE, and after DDL that may have moved a table's rows or changed what its totals mean.
void lose_totals_of(Oid table);

}  // namespace icsimp::enforce
