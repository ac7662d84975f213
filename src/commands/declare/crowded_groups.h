#pragma once

#include "enforce/probe/program.h"

namespace icsimp::commands {

struct EdgeIndex {
  Oid table;
  std::vector<std::string> columns;
};

// The indexes that would keep a pattern's test from reading groups that the statistics show to be large.
std::vector<EdgeIndex> indexes_into_groups(const enforce::PatternProgram& pattern);

// Whether the statistics show many rows with the same values in these columns.
bool is_crowded(const logic::Source& table, const logic::Exprs& keys);

}  // namespace icsimp::commands
