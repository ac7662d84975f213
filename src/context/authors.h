#pragma once

#include "pg/guard.h"

// Planning or running a query runs code of several roles: its functions, its views, its domains' checks, and the
// expressions in its tables' indexes, statistics, checks and partition keys.
namespace icsimp::context {

struct Authors {
  // The query's owner, unless that role has the rights of another whose function, view or domain the query uses. Then
  // it is that other.
  Oid runner = InvalidOid;
  // Those whose functions the query or the runner's tables name. As in an index, naming a function is consent to run
  // it.
  std::set<Oid> invited{};
  // The functions that other roles have put on their tables, each with that role. And those tables.
  std::map<Oid, Oid> attached{};
  std::vector<Oid> tables_with_foreign_code{};
  bool has_text_bodies = false;  // which look their names up when they run
  bool names_functions = false;  // that are not built in
  // A role that lacks the runner's rights has written a view or a domain, whose built-in calls have no owner to go by.
  bool has_foreign_text = false;
  bool has_foreign_table = false;

  struct Verdict {
    Oid role;
    bool needs_sole_name;
  };
  // What the fence has found out. It holds for one runner.
  mutable struct {
    std::map<Oid, Verdict> verdicts;
    uint64 lookups_seen = 0;
    uint64 shadows_seen = 0;
    bool has_met_foreign_view = false;  // inside a function
  } known{};
};

// Fails if the query names a function that no choice of runner would let run.
Authors authors_of(Query* query, Oid owner);

// For a query of ours over the table, which may cast a value to the type of any column.
Authors authors_of_table(Oid table);

// Of what the server evaluates when it only opens the tables.
Authors authors_of_keys(const std::vector<Oid>& tables, Oid owner);

// InvalidOid if it reads none.
Oid first_table_of(Query* query);

Oid owner_of_function(Oid function);

}  // namespace icsimp::context
