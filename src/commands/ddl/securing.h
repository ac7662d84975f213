#pragma once

#include "pg/locks.h"

// A verdict reads the state before a change through an old snapshot, but with today's catalogs. DDL can take that state
// away, or add a constraint that the planner relies on and that the old state broke. So any DDL that is not known to be
// harmless first has this transaction's work secured.
namespace icsimp::commands {

// `identity` is any address that names the statement until it ends.
void secure_work(Node* statement, const void* identity);

// Those that the server is about to take one by one, and so could deadlock over with a writer's tests.
pg::TableLocks locks_of(Node* statement);

// Before DDL that locks one of a rule's tables exclusively. It, or a later write, may have to read the others.
void wait_for_turns(Node* statement);

// After a statement that an event trigger has preceded with a write, too late for that to be secured.
void refuse_unsecured_work(Node* statement);

}  // namespace icsimp::commands
