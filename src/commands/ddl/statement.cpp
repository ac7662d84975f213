#include "commands/ddl/statement.h"

#include "pg/catalog.h"
#include "pg/nodes.h"
#include "pg/subtransaction.h"

extern "C" {
#include <catalog/index.h>
#include <parser/analyze.h>
}

namespace icsimp::commands {
namespace {

using pg::call;

Oid if_owned(Oid relation) {
  const Oid owner = pg::owner_of(relation);
  return OidIsValid(owner) && call(has_privs_of_role, GetUserId(), owner) ? relation : InvalidOid;
}

bool reads_temporary_table(const ViewStmt* statement) {
  if (!OidIsValid(call(LookupNamespaceNoError, "pg_temp"))) return false;
  bool reads = false;
  // The statement itself reports what is wrong with its query.
  const std::optional<pg::Error> error = pg::in_subtransaction(pg::Outcome::undo, [&] {
    reads = call([&] {
      RawStmt* select = makeNode(RawStmt);
      select->stmt = static_cast<Node*>(copyObjectImpl(statement->query));
      return isQueryUsingTempRelation(parse_analyze_fixedparams(select, "", nullptr, 0, nullptr));
    });
  });
  return reads && !error;
}

}  // namespace

Oid find_owned(const RangeVar* name) { return if_owned(pg::find_relation(name)); }

Oid find_droppable(List* name) {
  const Oid relation = pg::find_relation(call(makeRangeVarFromNameList, name));
  return pg::may_drop(GetUserId(), relation) ? relation : InvalidOid;
}

Oid find_truncatable(const RangeVar* name) {
  const Oid table = pg::find_relation(name);
  return OidIsValid(table) && call(pg_class_aclcheck, table, GetUserId(), ACL_TRUNCATE) == ACLCHECK_OK ? table
                                                                                                       : InvalidOid;
}

Oid find_maintained(const RangeVar* name) {
  const Oid named = pg::find_relation(name);
  const Oid indexed = call(IndexGetRelation, named, true);
  const Oid table = OidIsValid(indexed) ? indexed : named;
  return pg::may_maintain(GetUserId(), table) ? table : InvalidOid;
}

Oid find_partition(Oid parent, const RangeVar* name) {
  const Oid child = pg::find_relation(name);
  return call(get_rel_relispartition, child) && pg::parents_of(child) == std::vector{parent} ? child : InvalidOid;
}

Oid find_replaced_view(Node* statement) {
  if (IsA(statement, RuleStmt) && castNode(RuleStmt, statement)->event == CMD_SELECT)
    return find_owned(castNode(RuleStmt, statement)->relation);
  if (!IsA(statement, ViewStmt) || !castNode(ViewStmt, statement)->replace) return InvalidOid;
  RangeVar name = *castNode(ViewStmt, statement)->view;
  if (reads_temporary_table(castNode(ViewStmt, statement))) name.relpersistence = RELPERSISTENCE_TEMP;
  const Oid view = pg::find_in_creation_schema(&name);
  return call(get_rel_relkind, view) == RELKIND_VIEW ? if_owned(view) : InvalidOid;
}

bool has_command(const AlterTableStmt* statement, std::initializer_list<AlterTableType> kinds) {
  return std::ranges::any_of(pg::items<AlterTableCmd>(statement->cmds), [&](const AlterTableCmd* command) {
    return std::ranges::count(kinds, command->subtype) > 0;
  });
}

bool is_concurrent_detach(const Node* statement) {
  if (!IsA(statement, AlterTableStmt)) return false;
  const List* commands = reinterpret_cast<const AlterTableStmt*>(statement)->cmds;
  return std::ranges::any_of(pg::items<AlterTableCmd>(commands), [](const AlterTableCmd* command) {
    return command->subtype == AT_DetachPartitionFinalize ||
           (command->subtype == AT_DetachPartition && castNode(PartitionCmd, command->def)->concurrent);
  });
}

}  // namespace icsimp::commands
