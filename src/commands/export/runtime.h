#pragma once

#include "commands/export/script/text.h"

namespace icsimp::commands {

struct SharedFunction {
  const char* purpose;
  const char* head;
  const char* body;
};

// What differs between one server and Citus. The functions must include "take turns", "request", "judge", "step" and
// "next step".
struct Platform {
  const char* preparation;  // checks the database, and creates the shared tables
  std::vector<SharedFunction> functions;
  const char* judged_rows;    // a WHEN clause for the trigger on the pending rules
  const char* open_function;  // the one that WHEN clauses call
  const char* settings;       // for functions that run DDL
  const char* renewal;        // fails the transactions whose snapshot is older, after the rule `exported` was rebuilt
};

const Platform& one_server();

// The tables and functions that all rules in a schema share. Running it again changes nothing.
std::string shared_objects(const std::string& schema, const Platform& platform, Fields fields);

}  // namespace icsimp::commands
