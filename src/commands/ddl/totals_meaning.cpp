#include "commands/ddl/totals_meaning.h"

#include "catalog/table_locks.h"
#include "catalog/triggers.h"
#include "commands/ddl/statement.h"
#include "enforce/totals/pending_totals.h"
#include "enforce/writes/totals_upkeep.h"
#include "pg/catalog.h"

extern "C" {
#include <parser/parse_type.h>
}

namespace icsimp::commands {
namespace {

// The compiler orders some things by their text. The server has not waited for those who use the old label.
void follow_new_label(const AlterEnumStmt* statement) {
  const Oid type = pg::call([&] { return typenameTypeId(nullptr, makeTypeNameFromNameList(statement->typeName)); });
  for (const Oid view : catalog::all_constraints()) {
    const std::optional<catalog::Rule> rule =
        catalog::asks_for_totals(view) ? catalog::load_rule_if_sound(view) : std::nullopt;
    if (!rule || !rule->keeps_totals || !rule->schema.types_used().contains(type)) continue;
    catalog::lock_out_writers(*rule);
    enforce::lose_totals(view);
  }
}

}  // namespace

void follow_totals_through(Node* statement) {
  if (IsA(statement, AlterEnumStmt) && castNode(AlterEnumStmt, statement)->oldVal)
    follow_new_label(castNode(AlterEnumStmt, statement));
  if (IsA(statement, RenameStmt) && castNode(RenameStmt, statement)->renameType == OBJECT_COLUMN)
    enforce::lose_totals_of(pg::find_relation(castNode(RenameStmt, statement)->relation));
  if (!IsA(statement, AlterTableStmt)) return;
  const auto* alter = castNode(AlterTableStmt, statement);
  const Oid table = pg::find_relation(alter->relation);
  enforce::lose_totals_of(table);
  if (has_command(alter, {AT_EnableTrig, AT_EnableTrigAll, AT_EnableTrigUser})) catalog::keep_totals_always(table);
}

}  // namespace icsimp::commands
