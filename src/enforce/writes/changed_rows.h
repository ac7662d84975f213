#pragma once

#include "enforce/commit/tracker.h"

// Makes the rows that a rule about changes is tested on.
namespace icsimp::enforce {

// From a row trigger's WHEN clause. A row that is missing has no values. `feed` leads to the rule's stand-in.
void log_changed_row(Tracker& tracker, Feed& feed, Row old_row, Row new_row);

// Before TRUNCATE or DDL makes `table` gain or lose all rows of `relations`. They count as inserted or deleted.
// `depth` is the trigger depth of that statement.
void judge_all_rows(Tracker& tracker, Oid table, const std::vector<Oid>& relations, logic::Direction direction,
                    int depth, bool fires_triggers = false);

}  // namespace icsimp::enforce
