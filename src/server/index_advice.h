#pragma once

#include "server/rule.h"

namespace icsimp::server {

struct IndexAdvice {
  Oid table;
  std::string statement;
  std::string reason;
};

// The indexes that would keep the rule's tests from scanning a table.
std::vector<IndexAdvice> missing_indexes(const Rule& rule);

// Mentions those on large tables.
void notify_of_missing_indexes(const Rule& rule);

}  // namespace icsimp::server
