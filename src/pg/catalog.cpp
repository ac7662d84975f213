#include "pg/catalog.h"

#include "pg/nodes.h"

extern "C" {
#include <catalog/objectaddress.h>
#include <catalog/pg_inherits.h>
#include <catalog/pg_namespace.h>
#include <catalog/pg_proc.h>
#include <parser/parse_func.h>
#include <storage/bufmgr.h>
#include <utils/guc.h>
#include <utils/varlena.h>
}

namespace icsimp::pg {
namespace {

std::string or_empty(const char* text) { return text ? text : ""; }

Oid field_of(Oid relation, Oid FormData_pg_class::*field) {
  return call([&] {
    HeapTuple tuple = SearchSysCache1(RELOID, ObjectIdGetDatum(relation));
    if (!tuple) return InvalidOid;
    const Oid value = form_of<FormData_pg_class>(tuple).*field;
    ReleaseSysCache(tuple);
    return value;
  });
}

Dependencies scan_dependencies(Oid index, const std::vector<std::pair<AttrNumber, Oid>>& keys) {
  Dependencies found;
  scan_catalog(DependRelationId, index, keys,
               [&](HeapTuple tuple, TupleDesc) { found.push_back(form_of<FormData_pg_depend>(tuple)); });
  return found;
}

}  // namespace

std::string quoted(const std::string& identifier) { return call(quote_identifier, identifier.c_str()); }

std::string literal(const std::string& text) { return call(quote_literal_cstr, text.c_str()); }

std::string relation_name(Oid relation) { return or_empty(call(get_rel_name, relation)); }

std::string schema_name_of(Oid relation) {
  return or_empty(call([&] { return get_namespace_name_or_temp(get_rel_namespace(relation)); }));
}

std::string qualified_name(Oid relation) {
  return quoted(schema_name_of(relation)) + "." + quoted(relation_name(relation));
}

std::string role_name(Oid role) { return call(GetUserNameFromId, role, false); }

Oid owner_of(Oid relation) { return field_of(relation, &FormData_pg_class::relowner); }

Oid file_of(Oid table) { return field_of(table, &FormData_pg_class::relfilenode); }

bool owns(Oid role, Oid relation) {
#if PG_VERSION_NUM < 160000
  return call(pg_class_ownercheck, relation, role);
#else
  return call(object_ownercheck, RelationRelationId, relation, role);
#endif
}

Oid owner_of_type(Oid type) {
  HeapTuple row = call(SearchSysCacheCopy, TYPEOID, ObjectIdGetDatum(type), 0, 0, 0);
  return row ? form_of<FormData_pg_type>(row).typowner : InvalidOid;
}

bool owns_schema(Oid role, Oid schema) {
  HeapTuple row = call(SearchSysCacheCopy, NAMESPACEOID, ObjectIdGetDatum(schema), 0, 0, 0);
  return row && call(has_privs_of_role, role, form_of<FormData_pg_namespace>(row).nspowner);
}

bool may_drop(Oid role, Oid relation) {
  const Oid owner = owner_of(relation);
  return OidIsValid(owner) &&
         (call(has_privs_of_role, role, owner) || owns_schema(role, call(get_rel_namespace, relation)));
}

bool may_drop_type(Oid role, Oid type) {
  HeapTuple row = call(SearchSysCacheCopy, TYPEOID, ObjectIdGetDatum(type), 0, 0, 0);
  return row && (call(has_privs_of_role, role, form_of<FormData_pg_type>(row).typowner) ||
                 owns_schema(role, form_of<FormData_pg_type>(row).typnamespace));
}

bool may_maintain(Oid role, Oid table) {
  const Oid owner = owner_of(table);
  if (!OidIsValid(owner)) return false;
#if PG_VERSION_NUM >= 170000
  if (call(pg_class_aclcheck, table, role, ACL_MAINTAIN) == ACLCHECK_OK) return true;
#endif
  return call(has_privs_of_role, role, owner);
}

void require_owner(Oid relation) {
  if (owns(GetUserId(), relation)) return;
  call([&] {
    aclcheck_error(ACLCHECK_NOT_OWNER, get_relkind_objtype(get_rel_relkind(relation)), get_rel_name(relation));
  });
}

bool may_use_schema_of(Oid role, Oid relation) {
  const Oid schema = call(get_rel_namespace, relation);
#if PG_VERSION_NUM < 160000
  return call(pg_namespace_aclcheck, schema, role, ACL_USAGE) == ACLCHECK_OK;
#else
  return call(object_aclcheck, NamespaceRelationId, schema, role, ACL_USAGE) == ACLCHECK_OK;
#endif
}

bool may_execute(Oid role, Oid function) {
  if (!call(get_func_name, function)) return false;
#if PG_VERSION_NUM < 160000
  return call(pg_proc_aclcheck, function, role, ACL_EXECUTE) == ACLCHECK_OK;
#else
  return call(object_aclcheck, ProcedureRelationId, function, role, ACL_EXECUTE) == ACLCHECK_OK;
#endif
}

bool may_select(Oid role, Oid relation, const std::vector<int>& columns) {
  if (call(pg_class_aclcheck, relation, role, ACL_SELECT) == ACLCHECK_OK) return true;
  return !columns.empty() && std::ranges::all_of(columns, [&](int number) {
    return call(pg_attribute_aclcheck, relation, static_cast<AttrNumber>(number), role, ACL_SELECT) == ACLCHECK_OK;
  });
}

std::vector<Oid> family_of(Oid table, LOCKMODE lock) {
  return oids(call([&] {
    // The server asks the active snapshot whether a detach has begun. That may be old, or missing.
    PushActiveSnapshot(GetCatalogSnapshot(InheritsRelationId));
    List* family = find_all_inheritors(table, lock, nullptr);
    PopActiveSnapshot();
    return family;
  }));
}

std::vector<Oid> parents_of(Oid table) {
  std::vector<Oid> parents;
  scan_catalog(InheritsRelationId, InheritsRelidSeqnoIndexId, {{Anum_pg_inherits_inhrelid, table}},
               [&](HeapTuple tuple, TupleDesc) {
                 const auto& link = form_of<FormData_pg_inherits>(tuple);
                 if (!link.inhdetachpending) parents.push_back(link.inhparent);
               });
  return parents;
}

std::set<Oid> ancestors_of(Oid table) {
  std::set<Oid> ancestors;
  for (std::vector<Oid> left{table}; !left.empty();) {
    const std::vector<Oid> parents = parents_of(left.back());
    left.pop_back();
    std::ranges::copy_if(parents, std::back_inserter(left),
                         [&](Oid parent) { return ancestors.insert(parent).second; });
  }
  return ancestors;
}

RangeVar* parse_relation_name(const std::string& written) {
  return call([&] { return makeRangeVarFromNameList(textToQualifiedNameList(cstring_to_text(written.c_str()))); });
}

Oid find_relation(const RangeVar* name) {
  return call(RangeVarGetRelidExtended, name, NoLock, RVR_MISSING_OK, nullptr, nullptr);
}

Oid find_in_creation_schema(const RangeVar* name) {
  return call([&] { return get_relname_relid(name->relname, RangeVarGetCreationNamespace(name)); });
}

bool is_open(Oid relation) {
  Relation entry = call(RelationIdGetRelation, relation);
  const bool has_other_user = entry && entry->rd_refcnt > 1;
  if (entry) RelationClose(entry);
  return has_other_user;
}

BlockNumber pages_of(Oid table) {
  call(LockRelationOid, table, AccessShareLock);
  if (call(get_rel_relkind, table) != RELKIND_RELATION) return 0;
  const OpenRelation relation(table, NoLock);
  return RELATION_IS_OTHER_TEMP(relation.get()) ? 0
                                                : call(RelationGetNumberOfBlocksInFork, relation.get(), MAIN_FORKNUM);
}

bool has_pages(Oid table) {
  return std::ranges::any_of(family_of(table, NoLock), [](Oid member) { return pages_of(member) > 0; });
}

std::vector<std::string> column_names(Oid relation) {
  const OpenRelation open(relation, AccessShareLock);
  std::vector<std::string> names;
  for (int i = 0; i < open->rd_att->natts; ++i) {
    const FormData_pg_attribute* attribute = TupleDescAttr(open->rd_att, i);
    if (!attribute->attisdropped) names.emplace_back(NameStr(attribute->attname));
  }
  return names;
}

Oid extension_function(const char* name, Oid argument) {
  return call([&] {
    const Oid schema = get_namespace_oid("icsimp", true);
    return GetSysCacheOid3(PROCNAMEARGSNSP, 1, CStringGetDatum(name),
                           PointerGetDatum(buildoidvector(&argument, OidIsValid(argument) ? 1 : 0)),
                           ObjectIdGetDatum(schema));
  });
}

void scan_catalog(Oid catalog, Oid index, const std::vector<std::pair<AttrNumber, Oid>>& keys,
                  const std::function<void(HeapTuple, TupleDesc)>& each, Snapshot snapshot) {
  std::vector<ScanKeyData> scan_keys(keys.size());
  for (std::size_t i = 0; i < keys.size(); ++i) {
    call(ScanKeyInit, &scan_keys[i], keys[i].first, BTEqualStrategyNumber, F_OIDEQ, ObjectIdGetDatum(keys[i].second));
  }
  Relation relation = call(table_open, catalog, AccessShareLock);
  SysScanDesc scan = call(systable_beginscan, relation, index, OidIsValid(index), snapshot,
                          static_cast<int>(keys.size()), scan_keys.data());
  while (HeapTuple tuple = call(systable_getnext, scan)) each(tuple, RelationGetDescr(relation));
  call(systable_endscan, scan);
  call(table_close, relation, AccessShareLock);
}

Dependencies dependents_of(Oid catalog, Oid object) {
  return scan_dependencies(DependReferenceIndexId,
                           {{Anum_pg_depend_refclassid, catalog}, {Anum_pg_depend_refobjid, object}});
}

Dependencies dependencies_of(Oid catalog, Oid object) {
  return scan_dependencies(DependDependerIndexId, {{Anum_pg_depend_classid, catalog}, {Anum_pg_depend_objid, object}});
}

// Citus can only be loaded when the server starts.
bool has_citus() {
  static const bool is_loaded = call(GetConfigOption, "citus.version", true, false) != nullptr;
  return is_loaded;
}

bool is_citus_table(Oid table) {
  const Oid tables = has_citus() ? call(get_relname_relid, "pg_dist_partition", PG_CATALOG_NAMESPACE) : InvalidOid;
  if (!OidIsValid(tables)) return false;
  bool is_listed = false;
  scan_catalog(tables, call(get_relname_relid, "pg_dist_partition_logical_relid_index", PG_CATALOG_NAMESPACE),
               {{1, table}}, [&](HeapTuple, TupleDesc) { is_listed = true; });
  return is_listed || call([&] {
           const Oid argument = REGCLASSOID;
           List* name = list_make2(makeString(pstrdup("pg_catalog")), makeString(pstrdup("relation_is_a_known_shard")));
           return DatumGetBool(OidFunctionCall1(LookupFuncName(name, 1, &argument, false), ObjectIdGetDatum(table)));
         });
}

}  // namespace icsimp::pg
