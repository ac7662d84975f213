#include "commands/ddl/totals_meaning.h"

#include "catalog/triggers.h"
#include "commands/ddl/statement.h"
#include "enforce/writes/totals_upkeep.h"
#include "pg/catalog.h"

namespace icsimp::commands {

void follow_totals_through(Node* statement) {
  if (IsA(statement, RenameStmt) && castNode(RenameStmt, statement)->renameType == OBJECT_COLUMN)
    enforce::lose_totals_of(pg::find_relation(castNode(RenameStmt, statement)->relation));
  if (!IsA(statement, AlterTableStmt)) return;
  const auto* alter = castNode(AlterTableStmt, statement);
  const Oid table = pg::find_relation(alter->relation);
  enforce::lose_totals_of(table);
  if (has_command(alter, {AT_EnableTrig, AT_EnableTrigAll, AT_EnableTrigUser})) catalog::keep_totals_always(table);
}

}  // namespace icsimp::commands
