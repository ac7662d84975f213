#pragma once

#include <functional>
#include <optional>
#include <string>

#include "logic/ir/query.h"

// Decides whether a query can be answered for one tenant at a time: whether each of its rows depends only on one
// tenant's rows, and on tables that belong to no tenant.
//
//   <- item(T,O), not order(T,O)    holds;    <- item(T,O), not order(_,O)    joins rows of different tenants
namespace icsimp::logic {

struct Tenancy {
  // Null for a table that all tenants share. The column is never NULL.
  std::function<const Column*(const Table&)> column_in;
  Operator equality;
  // If the tenant is given from outside the query: the values that are either it or NULL, and where they come from.
  Exprs given{};
  std::string giver{};
};

// The construct that brings several tenants' rows together, if there is one.
std::optional<std::string> where_tenants_meet(const Query& query, const Tenancy& tenancy);

}  // namespace icsimp::logic
