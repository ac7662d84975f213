#pragma once

#include <vector>

#include "logic/locks.h"
#include "logic/patterns.h"
#include "logic/refute.h"

namespace icsimp::logic {

// One part of a rule: an ungrouped query whose rows are violations.
struct Denial {
  Query cases;       // outputs the identity, then the gaps
  Query shown;       // outputs the identity, the gaps, then the rule's select list
  Query identities;  // outputs the identity alone
  std::size_t identity_size = 0;
  std::vector<bool> gap_grows_downwards;

  std::vector<UpdatePattern> patterns;
  std::vector<bool> subsumed;     // by pattern: it finds nothing unless another one does
  std::vector<LockClaim> claims;  // by pattern, or empty
};

// The pipeline, from a rule as the server analysed it. Throws UserError for a rule that cannot be enforced.
std::vector<Denial> compile_rule(const Query& rule, bool assertion, const Oracle& oracle);

// The rows of `query`, one of the denial's, whose identity is in the first parameters.
Query lookup_query(const Denial& denial, const Query& query);

// The columns of `table` that the denials read, by position in the table.
std::vector<std::size_t> columns_read(const std::vector<Denial>& denials, const TablePtr& table);

}  // namespace icsimp::logic
