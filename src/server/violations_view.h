#pragma once

#include "server/declaration.h"

namespace icsimp::server {

// A definition, analysed as the caller would have it analysed.
struct AnalysedSelect {
  std::string sql;
  RawStmt* statement = nullptr;
  Query* query = nullptr;
};

// Errors carry positions in `sql`.
AnalysedSelect analyse_select(const std::string& sql);

// Creates the view, or replaces `existing` and keeps its owner, grants and comment.
Oid define_view(RangeVar* name, const AnalysedSelect& select, Oid existing);

}  // namespace icsimp::server
