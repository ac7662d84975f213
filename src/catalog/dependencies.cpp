#include "catalog/dependencies.h"

#include "catalog/declaration.h"
#include "context/authors.h"
#include "pg/catalog.h"

extern "C" {
#include <catalog/dependency.h>
#include <catalog/pg_attrdef.h>
#include <catalog/pg_depend.h>
#include <catalog/pg_operator.h>
#include <catalog/pg_proc.h>
#include <catalog/pg_rewrite.h>
#include <catalog/pg_trigger.h>
#include <rewrite/rewriteSupport.h>
}

namespace icsimp::catalog {
namespace {

using pg::call;
using pg::dependents_of;

Oid query_rule_of(Oid view) { return call(get_rewrite_oid, view, ViewSelectRuleName, true); }

pg::Dependencies used_by(Oid view) { return pg::dependencies_of(RewriteRelationId, query_rule_of(view)); }

bool is_view(Oid relation) { return call(get_rel_relkind, relation) == RELKIND_VIEW; }

// InvalidOid unless the dependent is a view's query.
Oid view_of(const FormData_pg_depend& dependency) {
  Oid view = InvalidOid;
  if (dependency.classid != RewriteRelationId) return view;
  pg::scan_catalog(RewriteRelationId, RewriteOidIndexId, {{Anum_pg_rewrite_oid, dependency.objid}},
                   [&](HeapTuple rule, TupleDesc) { view = pg::form_of<FormData_pg_rewrite>(rule).ev_class; });
  return is_view(view) && query_rule_of(view) == dependency.objid ? view : InvalidOid;
}

void add_readers(Oid relation, std::set<Oid>& found) {
  if (!OidIsValid(relation) || !found.insert(relation).second) return;
  call(check_stack_depth);
  for (const auto& dependency : dependents_of(RelationRelationId, relation)) add_readers(view_of(dependency), found);
}

void add_read(Oid view, std::set<Oid>& found) {
  call(check_stack_depth);
  for (const auto& dependency : used_by(view)) {
    const Oid relation = dependency.refobjid;
    if (dependency.refclassid != RelationRelationId || relation == view) continue;
    if (found.insert(relation).second && is_view(relation)) add_read(relation, found);
  }
}

}  // namespace

std::vector<AttrNumber> columns_generated_from(TableColumn column) {
  std::vector<AttrNumber> generated;
  for (const auto& dependency : dependents_of(RelationRelationId, column.table)) {
    if (dependency.classid != AttrDefaultRelationId || dependency.refobjsubid != column.number) continue;
    const auto owner = static_cast<AttrNumber>(call(GetAttrDefaultColumnAddress, dependency.objid).objectSubId);
    if (owner != column.number) generated.push_back(owner);
  }
  return generated;
}

std::vector<TableColumn> columns_of_type(Oid type) {
  std::vector<TableColumn> columns;
  call(check_stack_depth);
  for (const auto& dependency : dependents_of(TypeRelationId, type)) {
    if (dependency.classid == TypeRelationId)
      std::ranges::copy(columns_of_type(dependency.objid), std::back_inserter(columns));
    if (dependency.classid == RelationRelationId && dependency.objsubid > 0 && !is_view(dependency.objid))
      columns.push_back({dependency.objid, static_cast<AttrNumber>(dependency.objsubid)});
  }
  return columns;
}

std::set<Oid> constraints_reading(Oid relation) {
  std::set<Oid> views;
  add_readers(relation, views);
  std::erase_if(views, std::not_fn(is_constraint));
  return views;
}

std::set<Oid> constraints_naming(Oid table, AttrNumber column) {
  std::set<Oid> views;
  for (const auto& dependency : dependents_of(RelationRelationId, table)) {
    if (dependency.refobjsubid == column) views.insert(view_of(dependency));
  }
  std::erase_if(views, std::not_fn(is_constraint));
  return views;
}

std::set<Oid> relations_read_by(Oid view) {
  std::set<Oid> relations;
  add_read(view, relations);
  return relations;
}

bool calls_any_function(Oid view) {
  std::set<Oid> relations = relations_read_by(view);
  relations.insert(view);
  return std::ranges::any_of(relations, [](Oid relation) {
    return is_view(relation) && std::ranges::any_of(used_by(relation), [](const FormData_pg_depend& dependency) {
             return dependency.refclassid == ProcedureRelationId || dependency.refclassid == OperatorRelationId ||
                    (dependency.refclassid == TypeRelationId && call(get_typtype, dependency.refobjid) != TYPTYPE_ENUM);
           });
  });
}

std::set<Oid> owners_of_calls(Oid view) {
  std::set<Oid> owners;
  for (const auto& dependency : used_by(view)) {
    const bool is_operator = dependency.refclassid == OperatorRelationId;
    if (is_operator) {
      HeapTuple row = call([&] { return SearchSysCacheCopy1(OPEROID, ObjectIdGetDatum(dependency.refobjid)); });
      owners.insert(pg::form_of<FormData_pg_operator>(row).oprowner);
    }
    if (is_operator || dependency.refclassid == ProcedureRelationId)
      owners.insert(
          context::owner_of_function(is_operator ? call(get_opcode, dependency.refobjid) : dependency.refobjid));
  }
  return owners;
}

std::optional<std::string> user_of_columns(Oid view) {
  const Oid row_type = call(get_rel_type_id, view);
  const Oid own_query = query_rule_of(view);
  for (const auto& [catalog, object] : {std::pair<Oid, Oid>{RelationRelationId, view},
                                        {TypeRelationId, row_type},
                                        {TypeRelationId, call(get_array_type, row_type)}}) {
    for (const auto& dependency : dependents_of(catalog, object)) {
      const bool is_own_query = dependency.classid == RewriteRelationId && dependency.objid == own_query;
      const bool only_names_it = dependency.classid == TriggerRelationId && dependency.refobjsubid == 0;
      if (dependency.deptype != DEPENDENCY_NORMAL || is_own_query || only_names_it) continue;
      const Oid reader = view_of(dependency);
      const ObjectAddress user = OidIsValid(reader)
                                     ? ObjectAddress{RelationRelationId, reader, 0}
                                     : ObjectAddress{dependency.classid, dependency.objid, dependency.objsubid};
      return call(getObjectDescription, &user, false);
    }
  }
  return std::nullopt;
}

}  // namespace icsimp::catalog
