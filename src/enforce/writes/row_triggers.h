#pragma once

#include "enforce/probe/program.h"

namespace icsimp::enforce {

// The server compiles a trigger's WHEN clause anew for each statement.
// This puts a direct call in the place of ours, or nothing where an update assigns no column that the rule reads.
void shorten_row_triggers(EState* state);

// Whether an update changes any column that the feed carries.
bool changes_feed(const Feed& feed, TupleDesc layout, Row old_row, Row new_row);

}  // namespace icsimp::enforce
