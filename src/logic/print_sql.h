#pragma once

#include <string>

#include "logic/query.h"

// SQL that means the same when it is parsed with only pg_catalog on the search path.
namespace icsimp::logic {

std::string to_sql(const Expr& expr);
std::string to_sql(const Query& query);

bool same_text(const Expr& one, const Expr& other);

}  // namespace icsimp::logic
