#pragma once

#include "pg/guard.h"

extern "C" {
#include <catalog/objectaddress.h>
}

// Questions about DDL that has been parsed but has not run.
namespace icsimp::commands {

// Each finds a name as the server will for that kind of statement, and gives InvalidOid where the server will refuse
// the current role. None takes a lock.
Oid find_owned(const RangeVar* name);
Oid find_droppable(List* name);
Oid find_truncatable(const RangeVar* name);
// The table that CLUSTER or REINDEX works on.
Oid find_maintained(const RangeVar* name);
// Its parent's owner may detach it, whoever owns it.
Oid find_partition(Oid parent, const RangeVar* name);
// By CREATE OR REPLACE VIEW, or by a rule ON SELECT. InvalidOid for any other statement.
Oid find_replaced_view(Node* statement);
// Those that such a statement names.
std::set<Oid> relations_in_new_query(Node* statement);
// What it drops together with all that depends on it, as far as the current role may.
std::vector<ObjectAddress> find_cascading_drops(Node* statement);

// Over the meaning of rules, other than through their tables and views.
enum class Sway {
  none,
  by_functions,  // over the rules that call any
  by_names,      // over any rule, as its meaning shows
  unseen,        // also over code that cannot be looked into
};
Sway sway_of(const Node* statement);

bool has_command(const AlterTableStmt* statement, std::initializer_list<AlterTableType> kinds);
// Also its second half, FINALIZE.
bool is_concurrent_detach(const Node* statement);

}  // namespace icsimp::commands
