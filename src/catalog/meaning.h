#pragma once

#include "pg/guard.h"

// What a rule's verdicts and lock keys rest on besides its tables and views. DDL changes these things without a lock
// that writers would meet, and a function's body finds them by name. So rather than work out what each kind of
// statement reaches, the meaning before it is compared with the meaning after it.
namespace icsimp::catalog {

struct Meaning {
  std::string text;         // the versions of the functions, operators, types and text search objects that it leads to
  std::string guesses;      // those of other roles' functions that only have a name which a body calls
  bool is_partial = false;  // it runs code that may look up other things
  bool reads_in_functions = false;
  std::set<Oid> types;
};

// It does not compile the rule, so that DDL on other things need not wait for the rule's tables. It leaves no lock.
Meaning meaning_of(Oid view);

// A rule that is broken must not stand in the way of DDL, but one that is only busy must not pass for broken.
bool is_about_locks(const pg::Error& error);

}  // namespace icsimp::catalog
