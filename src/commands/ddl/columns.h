#pragma once

#include "commands/ddl/running.h"
#include "pg/locks.h"

// The server refuses to retype a column that a view names, and drops the whole view with a column that it shows. So a
// constraint's view lets go of the column before the statement runs.
namespace icsimp::commands {

void before_changing_columns(RunningDdl& ddl);
void before_renaming_column(const RenameStmt* statement);
void before_dropping_types(DropStmt* statement);
bool changes_values(const AlterTableStmt* statement);
void after_changing_columns(const RunningDdl& ddl);
void require_finished_column_changes();

// A constraint whose view has let go can check nothing. So no statement that runs meanwhile may change its rows.
void refuse_during_column_change(Oid table, const RunningDdl* except = nullptr);

// On the table, and on the constraints' views that the statement will lead us to change.
pg::TableLocks locks_for_altering(AlterTableStmt* statement, Oid table);

}  // namespace icsimp::commands
