#pragma once

#include "pg/guard.h"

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

bool has_command(const AlterTableStmt* statement, std::initializer_list<AlterTableType> kinds);
// Also its second half, FINALIZE.
bool is_concurrent_detach(const Node* statement);

}  // namespace icsimp::commands
