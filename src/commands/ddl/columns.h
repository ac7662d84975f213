#pragma once

#include "pg/locks.h"

// The server refuses to retype a column that a view names, and drops the whole view with a column that it shows. So a
// constraint's view lets go of the column before the statement runs.
namespace icsimp::commands {

void before_changing_columns(AlterTableStmt* statement);
void before_renaming_column(const RenameStmt* statement);
void before_dropping_types(DropStmt* statement);
void refuse_write_during_column_change(const PlannedStmt* write);
bool changes_values(const AlterTableStmt* statement);
void after_changing_columns(AlterTableStmt* statement);
void forget_column_changes(SubTransactionId aborted);
void require_finished_column_changes();

// On the table, and on the constraints' views that the statement will lead us to change.
pg::TableLocks locks_for_altering(AlterTableStmt* statement, Oid table);

}  // namespace icsimp::commands
