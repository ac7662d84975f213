#pragma once

#include <vector>

#include "logic/patterns.h"

// Which changes can add a violation together that neither adds alone. docs/design.md has the argument.
namespace icsimp::logic {

// Rows on the first side cannot clash with each other, and nor can rows on the second.
enum class LockSide { first, second, exclusive };

struct LockKeyPart {
  Expr value;  // over the changed row
  Operator op;
  ObjectId operand_type;
};

struct LockClaim {
  LockSide side = LockSide::exclusive;
  std::vector<LockKeyPart> key;  // changes clash only if these are equal
};

// One claim for each pattern, or none at all when no two changes can clash.
std::vector<LockClaim> derive_locks(const Query& cases, const std::vector<UpdatePattern>& patterns);

}  // namespace icsimp::logic
