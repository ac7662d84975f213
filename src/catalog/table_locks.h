#pragma once

#include "catalog/rule.h"
#include "pg/locks.h"

extern "C" {
#include <catalog/objectaddress.h>
}

// The locks under which a constraint or its tables are changed. They last until the transaction ends.
namespace icsimp::catalog {

// Waits for all writers of the rule's tables, and keeps new ones out.
void lock_out_writers(const Rule& rule);
pg::TableLocks locks_against_writers(const Rule& rule);
// The same, and those that it takes to bring its triggers up to date.
pg::TableLocks locks_for_triggers(const Rule& rule);

// Of the tables and views that the drop reaches through dependencies, such as each table of a rule that goes too.
pg::TableLocks locks_for_dropping(const std::vector<ObjectAddress>& objects);

// A transaction that holds one of a rule's tables exclusively still has to read the others. Two of them would
// deadlock, so they take turns by these locks.
pg::TableLocks turns_of(const std::set<Oid>& views);

// Takes the turns, together with the locks that the caller's statement is about to take. Other writers then wait before
// their tests, not at their commits, where they would hold what this transaction may want next.
// It compiles no rule, since that would lock tables too soon. A rule that only warns takes no turn.
void take_turns(std::set<Oid> views, const pg::TableLocks& own = {});

}  // namespace icsimp::catalog
