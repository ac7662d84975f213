#include "reader/schema_reader.h"

#include "pg/catalog.h"
#include "pg/nodes.h"

extern "C" {
#include <access/nbtree.h>
#include <catalog/pg_am.h>
#include <catalog/pg_amop.h>
#include <catalog/pg_constraint.h>
#include <catalog/pg_namespace.h>
#include <catalog/pg_operator.h>
#include <utils/catcache.h>
#include <utils/ruleutils.h>
#include <utils/typcache.h>
}

namespace icsimp::reader {
namespace {

using pg::call;

FormData_pg_operator operator_row(Oid op) {
  return call([&] {
    HeapTuple tuple = SearchSysCache1(OPEROID, ObjectIdGetDatum(op));
    if (!tuple) elog(ERROR, "cache lookup failed for operator %u", op);
    const FormData_pg_operator row = pg::form_of<FormData_pg_operator>(tuple);
    ReleaseSysCache(tuple);
    return row;
  });
}

struct Membership {
  Oid family = InvalidOid;
  int strategy = 0;
};

// The oldest family is the type's default one, so that all of its operators name the same.
Membership membership_of(Oid op, Oid access_method) {
  return call([&] {
    Membership best;
    CatCList* list = SearchSysCacheList1(AMOPOPID, ObjectIdGetDatum(op));
    for (int i = 0; i < list->n_members; ++i) {
      const auto& row = pg::form_of<FormData_pg_amop>(&list->members[i]->tuple);
      if (row.amopmethod != access_method || (best.family != InvalidOid && best.family < row.amopfamily)) continue;
      best = {row.amopfamily, row.amopstrategy};
    }
    ReleaseSysCacheList(list);
    return best;
  });
}

logic::Relation relation_of(int strategy) {
  using logic::Relation;
  constexpr std::array relations{Relation::other, Relation::less,          Relation::less_equal,
                                 Relation::equal, Relation::greater_equal, Relation::greater};
  return relations.at(static_cast<std::size_t>(strategy));
}

logic::Scale scale_of(Oid type) {
  switch (type) {
    case INT2OID:
    case INT4OID:
    case INT8OID:
    case FLOAT4OID:
    case FLOAT8OID:
    case NUMERICOID:
    case MONEYOID:
      return logic::Scale::number;
    case DATEOID:
    case TIMEOID:
    case TIMESTAMPOID:
    case TIMESTAMPTZOID:
    case INTERVALOID:
      return logic::Scale::time;
    default:
      return logic::Scale::none;
  }
}

bool equal_is_identical(const TypeCacheEntry& entry, Oid collation) {
  // char(n) ignores trailing spaces, whatever its operator class says about padded values.
  if (entry.btree_opintype == BPCHAROID) return false;
  const Oid test = call(get_opfamily_proc, entry.btree_opf, entry.btree_opintype, entry.btree_opintype,
                        static_cast<int16>(BTEQUALIMAGE_PROC));
  return OidIsValid(test) &&
         DatumGetBool(call(OidFunctionCall1Coll, test, collation, ObjectIdGetDatum(entry.btree_opintype)));
}

// The server's cache entry for an array type outlives a change to its composite element.
bool has_unordered_elements(Oid type) {
  const Oid element = call(get_element_type, type);
  return OidIsValid(element) && !OidIsValid(call(lookup_type_cache, element, TYPECACHE_LT_OPR)->lt_opr);
}

// From PostgreSQL 18 on, a NOT NULL can be NOT VALID.
bool is_never_null(TupleDesc layout, int position) {
#if PG_VERSION_NUM < 180000
  return TupleDescAttr(layout, position)->attnotnull;
#else
  return TupleDescCompactAttr(layout, position)->attnullability == ATTNULLABLE_VALID;
#endif
}

std::string type_sql(Oid id) { return call(format_type_with_typemod, id, -1); }

}  // namespace

std::string operator_sql(Oid op) {
  const FormData_pg_operator row = operator_row(op);
  if (row.oprnamespace == PG_CATALOG_NAMESPACE) return NameStr(row.oprname);
  return "OPERATOR(" + pg::quoted(call(get_namespace_name, row.oprnamespace)) + "." + NameStr(row.oprname) + ")";
}

bool is_built_in(Oid op) { return operator_row(op).oprnamespace == PG_CATALOG_NAMESPACE; }

logic::Operator SchemaReader::describe(Oid op, Oid collation, Oid operand_type) {
  const FormData_pg_operator row = operator_row(op);
  logic::Operator described{.sql = operator_sql(op), .id = op, .left_type = row.oprleft, .right_type = row.oprright};
  described.contains = strcmp(NameStr(row.oprname), "@>") == 0 && row.oprnamespace == PG_CATALOG_NAMESPACE;
  described.reads_part = row.oprleft == JSONBOID && row.oprnamespace == PG_CATALOG_NAMESPACE &&
                         (described.contains || NameStr(row.oprname)[0] == '?');
  described.commutes = row.oprcom == op;
  described.strict = call(func_strict, row.oprcode);
  if (OidIsValid(collation) && !call(get_collation_isdeterministic, collation)) described.collation = collation;

  Membership btree = membership_of(op, BTREE_AM_OID);
  described.relation = relation_of(btree.strategy);
  if (!OidIsValid(btree.family) && OidIsValid(row.oprnegate)) {
    const Membership negator = membership_of(row.oprnegate, BTREE_AM_OID);
    if (negator.strategy == BTEqualStrategyNumber) {
      btree = negator;
      described.relation = logic::Relation::unequal;
    }
  }
  described.family = btree.family;
  // Other types, such as name, compare by a nondeterministic collation but hash their bytes.
  const auto is_text = [](Oid type) { return type == TEXTOID || type == BPCHAROID; };
  const bool hashes_agree = !OidIsValid(described.collation) || (is_text(row.oprleft) && is_text(row.oprright));
  if (described.relation == logic::Relation::equal && hashes_agree && call(op_hashjoinable, op, operand_type)) {
    described.hash_family = membership_of(op, HASH_AM_OID).family;
  }
  return described;
}

void SchemaReader::note_type(Oid id) {
  if (!types_used_.insert(id).second || id < FirstNormalObjectId) return;
  for (const Oid part : {call(getBaseType, id), call(get_element_type, id), call(get_range_subtype, id)}) {
    if (OidIsValid(part)) note_type(part);
  }
  const Oid relation = call(get_typ_typrelid, id);
  if (!OidIsValid(relation)) return;
  const pg::OpenRelation fields(relation, AccessShareLock);
  for (int i = 0; i < fields->rd_att->natts; ++i) {
    if (const Oid field = TupleDescAttr(fields->rd_att, i)->atttypid; OidIsValid(field)) note_type(field);
  }
}

logic::TypePtr SchemaReader::type(Oid id, Oid collation) {
  logic::TypePtr& known = types_[{id, collation}];
  if (known) return known;
  note_type(id);
  const Oid base = call(getBaseType, id);
  logic::Type type;
  type.id = id;
  type.collation = collation;
  type.sql = type_sql(id);
  if (base != id) type.base_sql = type_sql(base);
  if (OidIsValid(collation) && collation != call(get_typcollation, id)) {
    type.collation_sql = call(generate_collation_name, collation);
  }
  type.scale = scale_of(base);
  type.is_float = base == FLOAT4OID || base == FLOAT8OID;
  type.is_interval = base == INTERVALOID;
  type.is_exact = base == INT2OID || base == INT4OID || base == INT8OID || base == NUMERICOID;
  type.width = call(get_typlen, base);
  type.composite = call(type_is_rowtype, base);
  type.has_parts = type.composite || base == JSONOID || base == JSONBOID || OidIsValid(call(get_element_type, base));

  // Whether an anonymous row can be compared is only known when it is tried.
  const TypeCacheEntry* entry =
      call(lookup_type_cache, base, TYPECACHE_EQ_OPR | TYPECACHE_LT_OPR | TYPECACHE_BTREE_OPFAMILY);
  const bool lacks_collation = !OidIsValid(collation) && call(type_is_collatable, id);
  if (OidIsValid(entry->eq_opr) && OidIsValid(entry->lt_opr) && base != RECORDOID && base != RECORDARRAYOID &&
      !lacks_collation && !has_unordered_elements(base)) {
    type.equality = describe(entry->eq_opr, collation, base);
    type.less_sql = operator_sql(entry->lt_opr);
    type.equal_is_identical = equal_is_identical(*entry, collation);
  }
  return known = std::make_shared<const logic::Type>(std::move(type));
}

logic::TypePtr SchemaReader::type_of(const Node* expr) { return type(call(exprType, expr), call(exprCollation, expr)); }

logic::TablePtr SchemaReader::table(Oid id, bool only) {
  logic::TablePtr& known = tables_[{id, only}];
  if (known) return known;
  const pg::OpenRelation relation(id, AccessShareLock);
  logic::Table table{
      .id = id, .only = only, .sql = pg::qualified_name(id), .name = pg::quoted(pg::relation_name(id)), .columns = {}};

  Oid constraint = InvalidOid;
  const Bitmapset* key = call(get_primary_key_attnos, id, true, &constraint);
  // An inheritance child may drop a NOT NULL.
  const bool children_may_differ =
      !only && relation->rd_rel->relhassubclass && relation->rd_rel->relkind == RELKIND_RELATION;
  table.key_is_unique = !children_may_differ && call(get_primary_key_attnos, id, false, &constraint) != nullptr;
  for (int i = 0; i < relation->rd_att->natts; ++i) {
    const FormData_pg_attribute* attribute = TupleDescAttr(relation->rd_att, i);
    if (attribute->attisdropped || is_virtual(*attribute)) continue;
    const bool in_key = bms_is_member(attribute->attnum - FirstLowInvalidHeapAttributeNumber, key);
    const bool is_trusted = !children_may_differ && (trusts_not_null || (in_key && table.key_is_unique));
    table.columns.push_back({.sql = pg::quoted(NameStr(attribute->attname)),
                             .type = type(attribute->atttypid, attribute->attcollation),
                             .number = attribute->attnum,
                             .not_null = is_never_null(relation->rd_att, i) && is_trusted,
                             .in_key = in_key});
  }
  return known = std::make_shared<const logic::Table>(std::move(table));
}

}  // namespace icsimp::reader
