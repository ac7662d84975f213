#include "catalog/meaning.h"

#include "catalog/declaration.h"
#include "catalog/dependencies.h"
#include "context/context.h"
#include "pg/catalog.h"
#include "pg/memory.h"
#include "pg/subtransaction.h"
#include "reader/function_bodies.h"

extern "C" {
#include <catalog/objectaddress.h>
#include <catalog/pg_constraint.h>
#include <catalog/pg_depend.h>
#include <catalog/pg_enum.h>
#include <catalog/pg_operator.h>
#include <catalog/pg_proc.h>
#include <catalog/pg_rewrite.h>
#include <catalog/pg_ts_config_map.h>
#include <catalog/pg_ts_dict.h>
#include <executor/spi.h>
#include <rewrite/rewriteSupport.h>
}

namespace icsimp::catalog {
namespace {

using pg::call;

std::string versions_in(Oid catalog, Oid index, AttrNumber column, Oid key) {
  std::string text;
  pg::scan_catalog(catalog, index, {{column, key}}, [&](HeapTuple row, TupleDesc) {
    text += " " + std::to_string(HeapTupleHeaderGetRawXmin(row->t_data)) + ":" +
            std::to_string(ItemPointerGetBlockNumber(&row->t_self)) + ":" +
            std::to_string(ItemPointerGetOffsetNumber(&row->t_self));
  });
  return text;
}

void add_type(Oid type, Meaning& meaning) {
  if (type < FirstNormalObjectId || !meaning.types.insert(type).second) return;
  call(check_stack_depth);
  HeapTuple tuple = call(SearchSysCacheCopy, TYPEOID, ObjectIdGetDatum(type), 0, 0, 0);
  if (!tuple) return;
  const auto& row = pg::form_of<FormData_pg_type>(tuple);
  meaning.text += versions_in(TypeRelationId, TypeOidIndexId, Anum_pg_type_oid, type) +
                  versions_in(EnumRelationId, EnumTypIdLabelIndexId, Anum_pg_enum_enumtypid, type) +
                  versions_in(ConstraintRelationId, ConstraintTypidIndexId, Anum_pg_constraint_contypid, type) +
                  versions_in(AttributeRelationId, AttributeRelidNumIndexId, Anum_pg_attribute_attrelid, row.typrelid);
  std::vector<Oid> parts{row.typbasetype, row.typelem, call(get_range_subtype, type), call(get_multirange_range, type)};
  pg::scan_catalog(
      AttributeRelationId, AttributeRelidNumIndexId, {{Anum_pg_attribute_attrelid, row.typrelid}},
      [&](HeapTuple field, TupleDesc) { parts.push_back(pg::form_of<FormData_pg_attribute>(field).atttypid); });
  for (const Oid part : parts) add_type(part, meaning);
}

// Of a configuration or a dictionary.
std::string version_of_text_search(Oid object) {
  std::set<Oid> dictionaries{object};
  pg::scan_catalog(
      TSConfigMapRelationId, TSConfigMapIndexId, {{Anum_pg_ts_config_map_mapcfg, object}},
      [&](HeapTuple row, TupleDesc) { dictionaries.insert(pg::form_of<FormData_pg_ts_config_map>(row).mapdict); });
  std::string text = versions_in(TSConfigMapRelationId, TSConfigMapIndexId, Anum_pg_ts_config_map_mapcfg, object);
  for (const Oid each : dictionaries)
    text += versions_in(TSDictionaryRelationId, TSDictionaryOidIndexId, Anum_pg_ts_dict_oid, each);
  return text;
}

// The compiler orders some things by their text, so names count too.
void add_names(Oid query_rule, Meaning& meaning) {
  for (const FormData_pg_depend& row : pg::dependencies_of(RewriteRelationId, query_rule)) {
    if (row.refclassid == RelationRelationId) continue;
    const ObjectAddress used{row.refclassid, row.refobjid, 0};
    if (const char* name = call(getObjectIdentity, &used, true)) meaning.text += name;
    // The compiler also asks for an operator's families.
    meaning.is_partial |= row.refclassid == OperatorRelationId;
    meaning.text += versions_in(OperatorRelationId, OperatorOidIndexId, Anum_pg_operator_oid, row.refobjid);
  }
}

// Without a lock on the view. Null if it is gone.
Query* stored_query(Oid query_rule) {
  Query* query = nullptr;
  pg::scan_catalog(RewriteRelationId, RewriteOidIndexId, {{Anum_pg_rewrite_oid, query_rule}},
                   [&](HeapTuple row, TupleDesc layout) {
                     query = call([&] {
                       bool is_null = false;
                       const Datum actions = SPI_getbinval(row, layout, Anum_pg_rewrite_ev_action, &is_null);
                       return linitial_node(Query, static_cast<List*>(stringToNode(TextDatumGetCString(actions))));
                     });
                   });
  return query;
}

void add_query(Oid view, Oid owner, Meaning& meaning) {
  const Oid query_rule = call(get_rewrite_oid, view, ViewSelectRuleName, true);
  Query* query = stored_query(query_rule);
  if (!query) return;
  add_names(query_rule, meaning);
  const reader::BodyContents certain = reader::read_sql_bodies(query);
  const reader::BodyContents all = reader::read_all_bodies(query);
  std::set<Oid> authors;
  for (const Oid function : certain.functions) authors.insert(context::owner_of_function(function));
  for (const Oid function : all.functions) {
    // A procedural body tells only the names that it calls, and any role could add an overload.
    const Oid author = context::owner_of_function(function);
    const bool counts = authors.contains(author) || call(has_privs_of_role, author, owner);
    (counts ? meaning.text : meaning.guesses) +=
        versions_in(ProcedureRelationId, ProcedureOidIndexId, Anum_pg_proc_oid, function);
  }
  for (const Oid type : certain.types) add_type(type, meaning);
  for (const Oid object : certain.text_search) meaning.text += version_of_text_search(object);
  meaning.is_partial |= certain.functions.size() > certain.calls.size() || certain.types.contains(TSVECTOROID) ||
                        certain.types.contains(TSQUERYOID);
  meaning.reads_in_functions |= std::ranges::any_of(all.readers, &reader::TableReader::is_certain);
}

}  // namespace

Meaning meaning_of(Oid view) {
  const pg::Scratch scratch;
  Meaning meaning;
  const std::optional<pg::Error> error = pg::in_subtransaction(pg::Outcome::undo, [&] {
    const std::optional<Declaration> declaration = peek_at_declaration(view);
    const Oid owner = pg::owner_of(view);
    if (!declaration || !OidIsValid(owner)) return;
    std::set<Oid> relations = relations_read_by(view);
    relations.insert(view);
    const std::map<std::string, std::string> path{{"search_path", declaration->search_path}};
    const context::Context as_owner{.authors = {.runner = owner, .has_foreign_text = true},
                                    .reader = owner,
                                    .settings = context::FixedSettings(path)};
    context::enter(as_owner, [&] {
      for (const Oid relation : relations) add_query(relation, owner, meaning);
    });
  });
  if (error && is_about_locks(*error)) throw pg::Error(*error);
  return meaning;
}

bool is_about_locks(const pg::Error& error) {
  return error.data->sqlerrcode == ERRCODE_LOCK_NOT_AVAILABLE ||
         ERRCODE_TO_CATEGORY(error.data->sqlerrcode) == ERRCODE_TRANSACTION_ROLLBACK;
}

}  // namespace icsimp::catalog
