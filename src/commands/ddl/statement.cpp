#include "commands/ddl/statement.h"

#include "pg/catalog.h"
#include "pg/nodes.h"
#include "pg/subtransaction.h"

extern "C" {
#include <catalog/dependency.h>
#include <catalog/index.h>
#include <catalog/pg_authid.h>
#include <catalog/pg_shdepend.h>
#include <optimizer/optimizer.h>
#include <parser/analyze.h>
}

namespace icsimp::commands {
namespace {

using pg::call;

Oid if_owned(Oid relation) {
  const Oid owner = pg::owner_of(relation);
  return OidIsValid(owner) && call(has_privs_of_role, GetUserId(), owner) ? relation : InvalidOid;
}

// The statement itself reports what is wrong with its query.
void with_analysed(const Node* query, const std::function<void(Query*)>& action) {
  pg::in_subtransaction(pg::Outcome::undo, [&] {
    action(call([&] {
      RawStmt* select = makeNode(RawStmt);
      select->stmt = static_cast<Node*>(copyObjectImpl(query));
      return parse_analyze_fixedparams(select, "", nullptr, 0, nullptr);
    }));
  });
}

bool reads_temporary_table(const ViewStmt* statement) {
  if (!OidIsValid(call(LookupNamespaceNoError, "pg_temp"))) return false;
  bool reads = false;
  with_analysed(statement->query, [&](Query* query) { reads = call(isQueryUsingTempRelation, query); });
  return reads;
}

// As the server finds it. The statement itself reports what is missing or not allowed.
ObjectAddress find_object_to_drop(ObjectType kind, Node* name) {
  if (kind == OBJECT_TABLE || kind == OBJECT_VIEW || kind == OBJECT_INDEX)
    return {RelationRelationId, find_droppable(castNode(List, name)), 0};
  ObjectAddress found = InvalidObjectAddress;
  pg::in_subtransaction(pg::Outcome::undo, [&] {
    Relation table = nullptr;
    const ObjectAddress object = call(get_object_address, kind, name, &table, AccessShareLock, false);
    const Oid schema = call(get_object_namespace, &object);
    if (!OidIsValid(schema) || !pg::owns_schema(GetUserId(), schema))
      call(check_object_ownership, GetUserId(), kind, object, name, table);
    found = object;
  });
  return found;
}

void add_owned_by(Oid role, std::vector<ObjectAddress>& objects) {
  if (!OidIsValid(role) || !call(has_privs_of_role, GetUserId(), role)) return;
  pg::scan_catalog(SharedDependRelationId, SharedDependReferenceIndexId,
                   {{Anum_pg_shdepend_refclassid, AuthIdRelationId}, {Anum_pg_shdepend_refobjid, role}},
                   [&](HeapTuple tuple, TupleDesc) {
                     const auto& row = pg::form_of<FormData_pg_shdepend>(tuple);
                     if (row.dbid == MyDatabaseId && row.deptype == SHARED_DEPENDENCY_OWNER)
                       objects.push_back({row.classid, row.objid, row.objsubid});
                   });
}

Sway sway_over(ObjectType kind) {
  switch (kind) {
    case OBJECT_FUNCTION:
    case OBJECT_ROUTINE:
    case OBJECT_AGGREGATE:
      return Sway::by_functions;
    case OBJECT_CAST:
    case OBJECT_OPCLASS:
    case OBJECT_OPERATOR:
    case OBJECT_OPFAMILY:
      return Sway::unseen;
    case OBJECT_ATTRIBUTE:
    case OBJECT_COLLATION:
    case OBJECT_DOMAIN:
    case OBJECT_EXTENSION:
    case OBJECT_SCHEMA:
    case OBJECT_TSCONFIGURATION:
    case OBJECT_TSDICTIONARY:
    case OBJECT_TYPE:
      return Sway::by_names;
    default:
      return Sway::none;
  }
}

template <typename Statement>
const Statement& as_statement(const Node* statement) {
  return *reinterpret_cast<const Statement*>(statement);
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

std::set<Oid> relations_in_new_query(Node* statement) {
  const List* actions = IsA(statement, RuleStmt) ? castNode(RuleStmt, statement)->actions : NIL;
  if (IsA(statement, RuleStmt) && actions == NIL) return {};
  std::set<Oid> found;
  with_analysed(actions ? static_cast<Node*>(linitial(actions)) : castNode(ViewStmt, statement)->query,
                [&](Query* query) {
                  List* relations = NIL;
                  List* others = NIL;
                  bool has_row_security = false;
                  call(extract_query_dependencies, pg::as_node(query), &relations, &others, &has_row_security);
                  for (const Oid relation : pg::oids(relations)) found.insert(relation);
                });
  return found;
}

std::vector<ObjectAddress> find_cascading_drops(Node* statement) {
  std::vector<ObjectAddress> objects;
  if (IsA(statement, DropStmt) && castNode(DropStmt, statement)->behavior == DROP_CASCADE) {
    const auto* drop = castNode(DropStmt, statement);
    for (Node* name : pg::items<Node>(drop->objects)) objects.push_back(find_object_to_drop(drop->removeType, name));
  } else if (IsA(statement, DropOwnedStmt)) {
    for (const RoleSpec* role : pg::items<RoleSpec>(castNode(DropOwnedStmt, statement)->roles))
      add_owned_by(call(get_rolespec_oid, role, true), objects);
  } else if (IsA(statement, AlterTableStmt)) {
    const auto* alter = castNode(AlterTableStmt, statement);
    for (const AlterTableCmd* command : pg::items<AlterTableCmd>(alter->cmds)) {
      if (command->subtype != AT_DropColumn || command->behavior != DROP_CASCADE) continue;
      const Oid table = find_owned(alter->relation);
      const AttrNumber column = call(get_attnum, table, command->name);
      if (column > 0) objects.push_back({RelationRelationId, table, column});
    }
  }
  return objects;
}

Sway sway_of(const Node* statement) {
  switch (nodeTag(statement)) {
    case T_CreateFunctionStmt:
    case T_AlterFunctionStmt:
    // A new type matters only where a body finds it by name.
    case T_CompositeTypeStmt:
    case T_CreateDomainStmt:
    case T_CreateEnumStmt:
    case T_CreateRangeStmt:
      return Sway::by_functions;
    case T_AlterDomainStmt:
    case T_AlterExtensionStmt:
    case T_AlterTypeStmt:
    case T_CreateExtensionStmt:
    case T_DropOwnedStmt:
      return Sway::by_names;
    case T_AlterOperatorStmt:
    case T_AlterTSConfigurationStmt:
    case T_AlterTSDictionaryStmt:
    case T_AlterOpFamilyStmt:
    case T_CreateCastStmt:
    case T_CreateOpClassStmt:
      return Sway::unseen;
    // A new label is in no row, and changes none that is.
    case T_AlterEnumStmt:
      return as_statement<AlterEnumStmt>(statement).oldVal ? Sway::unseen : Sway::none;
    case T_AlterTableStmt:
      return as_statement<AlterTableStmt>(statement).objtype == OBJECT_TYPE ? Sway::unseen : Sway::none;
    case T_DefineStmt:
      return sway_over(as_statement<DefineStmt>(statement).kind);
    case T_DropStmt:
      return sway_over(as_statement<DropStmt>(statement).removeType);
    case T_RenameStmt:
      return sway_over(as_statement<RenameStmt>(statement).renameType);
    case T_AlterObjectSchemaStmt:
      return sway_over(as_statement<AlterObjectSchemaStmt>(statement).objectType);
    case T_AlterOwnerStmt:
      return std::min(sway_over(as_statement<AlterOwnerStmt>(statement).objectType), Sway::by_names);
    default:
      return Sway::none;
  }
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
