#pragma once

#include "pg/guard.h"

// Planning or running a query runs code of several roles: its functions, its views, its domains' checks, and the
// expressions in its tables' indexes, statistics, checks and partition keys.
namespace icsimp::context {

struct Authors {
  // The query's owner, unless that role has the rights of another who has code in it. Then it is that other.
  Oid runner = InvalidOid;
  // Those whose functions the query or its tables name. As in an index, naming a function is consent to run it.
  std::set<Oid> invited{};
  // A role that lacks the runner's rights has written a view or a domain, whose built-in calls have no owner to go by.
  bool has_foreign_text = false;
};

// Fails if the query names a function that no choice of runner would let run.
Authors authors_of(Query* query, Oid owner);

Authors authors_of_table(Oid table);

// InvalidOid if it reads none.
Oid first_table_of(Query* query);

Oid owner_of_function(Oid function);

}  // namespace icsimp::context
