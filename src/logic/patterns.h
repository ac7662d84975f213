#pragma once

#include <string>
#include <vector>

#include "logic/trace.h"

namespace icsimp::logic {

// One way in which a gained or lost row can add a violation.
struct UpdatePattern {
  TablePtr table;
  Direction direction = Direction::gained;
  Block near{};        // see Trace; its conditions read nothing else, and the changed row
  Query cases{};       // the violations that the row may have added, in the new state; reads `near` and the changed row
  std::string atom{};  // set when the row simply fills this top-level table
  Exprs facts{};       // conditions that hold for each such violation, with `atom` still under its own alias
  std::string obstacle{};  // set when the test has to look at all violations: the construct to blame
};

// `cases` is ungrouped. Every new row of it is found by one of the patterns.
std::vector<UpdatePattern> derive_patterns(const Query& cases);

// The pattern as one query over the changed row.
Query as_one_query(const UpdatePattern& pattern);

// Takes the source at `position` out of a query, and reads its columns from the changed row.
Query fill_atom(Query query, std::size_t position);

}  // namespace icsimp::logic
