#pragma once

#include "pg/guard.h"

#include "logic/ir/expr.h"

namespace icsimp::reader {

struct Volatility {
  std::shared_ptr<const logic::Instability> instability;  // null when IMMUTABLE
  bool is_volatile = false;
  bool calls_user_code = false;
  bool reads_settings = false;    // although it may be marked IMMUTABLE
  bool may_be_redefined = false;  // also by a new field of a row type, or a text search configuration
};

// Of a scalar expression without subqueries.
Volatility volatility_of(Node* expr);

// The built-in functions that run a query, or read a table, that their argument names.
bool runs_given_query(Oid function);

std::optional<std::size_t> offset_of(int location);

}  // namespace icsimp::reader
