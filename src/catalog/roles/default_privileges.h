#pragma once

#include "pg/guard.h"

namespace icsimp::catalog {

// A view lends its owner's rights, and nobody chose to have ALTER DEFAULT PRIVILEGES lend them through this one. This
// revokes what default privileges give on it and a table that it reads does not, but for the tables that it read
// before. Returns the roles that have lost a privilege.
std::vector<std::string> limit_default_privileges(Oid view, const std::set<Oid>& read_before = {});

}  // namespace icsimp::catalog
