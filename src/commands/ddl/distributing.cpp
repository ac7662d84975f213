#include "commands/ddl/distributing.h"

#include "catalog/dependencies.h"
#include "catalog/triggers.h"
#include "pg/catalog.h"
#include "pg/nodes.h"

extern "C" {
#include <tcop/tcopprot.h>
}

namespace icsimp::commands {
namespace {

constexpr std::array<std::string_view, 4> distributing_functions{
    "create_distributed_table", "create_distributed_table_concurrently", "create_reference_table",
    "citus_add_local_table_to_metadata"};

[[noreturn]] void refuse_distributing(const std::string& constraint) {
  throw UserError(sqlstate::feature_not_supported, "Citus cannot manage a table that has " + constraint,
                  "Save the script from icsimp.export(distributed_by => ...), drop the constraint, distribute its "
                  "tables, and run the script.");
}

}  // namespace

void refuse_distributing_call(const PlannedStmt* statement) {
  if (!pg::has_citus() || !IsA(statement->planTree, Result)) return;
  for (const TargetEntry* output : pg::items<TargetEntry>(statement->planTree->targetlist)) {
    if (!IsA(output->expr, FuncExpr)) continue;
    const auto* invoked = castNode(FuncExpr, output->expr);
    if (invoked->args == NIL || !IsA(linitial(invoked->args), Const)) continue;
    const auto* table = castNode(Const, linitial(invoked->args));
    if (table->consttype != REGCLASSOID || table->constisnull ||
        std::ranges::count(distributing_functions, pg::call(get_func_name, invoked->funcid)) == 0)
      continue;
    for (const Oid view : catalog::constraints_on(DatumGetObjectId(table->constvalue)))
      refuse_distributing("constraint \"" + pg::relation_name(view) + "\"");
  }
}

void refuse_trigger_on_shard(const CreateTrigStmt* statement) {
  if (!pg::has_citus() || list_length(statement->funcname) != 2 ||
      strcmp(strVal(linitial(statement->funcname)), "icsimp") != 0)
    return;
  // A worker does not know its new shard yet.
  const bool is_sent = debug_query_string && strstr(debug_query_string, "SELECT worker_apply_shard_ddl_command");
  if (is_sent || pg::is_citus_table(pg::find_relation(statement->relation)))
    refuse_distributing("an icsimp constraint");
}

}  // namespace icsimp::commands
