#pragma once

#include <list>

#include "catalog/meaning.h"
#include "commands/ddl/view_rewording.h"

// The DDL statements that have begun and not ended. They nest, because other event triggers, functions and extension
// scripts run DDL of their own, which may fail and be forgiven. DETACH CONCURRENTLY even outlasts a transaction.
namespace icsimp::commands {

// A child table that has gained or lost a parent.
struct Link {
  Oid child;
  Oid parent;
};

// The rows of such a child, as one constraint sees them.
struct Move {
  Oid view;
  Oid ancestor;
  Link link;
};

// What the server has reported of a statement's work.
struct Touched {
  std::vector<Link> links;
  std::vector<Move> moves;
  std::set<Oid> families;   // the tables of the links
  std::set<Oid> relations;  // altered in any way
  std::set<Oid> rewritten;
  std::set<Oid> dropped_views;
};

// A constraint as it was before a statement that may redefine it.
struct Redefinition {
  catalog::Meaning meaning;
  bool had_hidden_reads = false;  // as one that an earlier release stored may have
  std::set<Oid> unsafe_tables{};
};

// A constraint whose view is empty while its table is altered.
struct Suspended {
  catalog::Rule rule;
  bool was_installed;
  std::vector<Spelling> spellings;
  std::set<Oid> unsafe_tables;
  std::set<Oid> authors;
};

struct RunningDdl {
  Node* statement;  // may be freed unless the statement itself is calling
  SubTransactionId subtransaction;
  bool drops_trigger = false;
  bool has_changed_catalogs = false;
  bool follows_write = false;  // by an event trigger that fired after ours
  Touched touched{};
  std::set<Oid> checked{};                // the constraints for which the rows that it moves were foreseen
  std::set<Oid> copied{};                 // those of them that will be judged against a copy of their violations
  std::map<Oid, std::set<Oid>> judged{};  // by rule about changes, the tables whose rows it has passed
  bool replaces_function = false;
  Oid replaced_view = InvalidOid;
  std::map<Oid, Redefinition> redefinitions{};  // by view
  std::vector<Suspended> suspended{};
};

// The outermost comes first.
std::list<RunningDdl>& running_ddl();

RunningDdl& begin_ddl(Node* statement);
// Blank for a statement whose start was not seen.
RunningDdl end_ddl(Node* statement);
// Of an aborted subtransaction, or of all with InvalidSubTransactionId.
void forget_ddl(SubTransactionId aborted);

// Such a constraint cannot be compiled. It catches up when its view has its query back.
bool is_suspended(Oid view);
// Those with a trigger on the table, less the suspended ones.
std::vector<Oid> constraints_at_work_on(Oid table);

}  // namespace icsimp::commands
