#pragma once

#include <vector>

#include "logic/query.h"

namespace icsimp::logic {

// Splits a rule into ungrouped queries, one for each denial, that keep the rule's select list.
// In an assertion, OR splits too, and the rows of an EXISTS are violations of their own.
std::vector<Query> split_denials(const Query& rule, bool assertion);

// Such a query is violated by every database, so it would enforce nothing.
bool always_returns_a_row(const Query& query);

}  // namespace icsimp::logic
