#pragma once

#include <vector>

#include "logic/ir/query.h"

namespace icsimp::logic {

// How a test would like to find the rows of one table.
struct Access {
  struct Key {
    Expr value;   // over the table alone
    Operator op;  // with which it is compared to something known
    bool is_on_the_right = false;
    Expr guard{};  // of a search that can fail
  };

  TablePtr table;
  std::string alias;
  std::vector<Key> keys;        // equalities if there are any, else one other comparison
  Exprs filters;                // the guard of a key that can fail
  std::vector<Key> searches{};  // other conditions that few rows meet: an overlap, a containment, or two bounds
};

// For a focused query, following its joins outwards from the changed row.
std::vector<Access> accesses_of(const Query& query);

}  // namespace icsimp::logic
