#pragma once

#include <map>

#include "pg/guard.h"

// Looks into the functions that a query calls, and into those that they call in turn. Names are found through the
// present search path, so call it under the rule's settings.
namespace icsimp::reader {

struct TableReader {
  Oid called;    // by the query itself
  Oid function;  // that one, or one that it leads to
  Oid table;     // InvalidOid where the body cannot be analysed
  bool is_certain;
};

struct BodyContents {
  std::set<Oid> functions;
  std::set<Oid> relations;
  std::set<Oid> types;        // also those of the query itself
  std::set<Oid> text_search;  // the configurations and dictionaries that are constants, likewise
  std::vector<TableReader> readers;
  std::map<Oid, double> calls;  // of SQL functions, that one call of a SQL function stands for
};

// Only the bodies that can become part of a plan.
BodyContents read_sql_bodies(Query* query);

// Those in other languages too, as far as their text tells.
BodyContents read_all_bodies(Query* query);

// Refuses a SQL function that grows too large as the planner inlines it, since nothing can cancel that. Unlike the
// others, call it under pg::with_plain_syntax.
void require_few_nested_calls(Query* query);

// Where the query's text first calls the function, or -1.
int location_of_call(Query* query, Oid function);

// All overloads on the search path.
std::vector<Oid> functions_named(List* name);

}  // namespace icsimp::reader
