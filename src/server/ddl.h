#pragma once

#include "pg/guard.h"

// Keeps constraints whole while their tables and views are altered. Event triggers drive it, because they also load
// the library.
namespace icsimp::server {

void watch_objects();

// Before DDL that adds rows to a table's family, removes some, or rewrites them, all without row triggers.
void check_moving_rows(Node* statement);
// Whether check_moving_rows has dealt with this constraint in the running statement.
bool was_checked(Oid view);
void forget_checks();

}  // namespace icsimp::server
