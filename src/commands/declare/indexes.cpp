#include "commands/declare/indexes.h"

#include "logic/emit/print_sql.h"
#include "logic/ir/traverse.h"
#include "pg/catalog.h"
#include "pg/nodes.h"
#include "pg/settings.h"
#include "pg/sql.h"

extern "C" {
#include <catalog/pg_am.h>
#include <catalog/pg_opclass.h>
#include <commands/defrem.h>
#include <utils/ruleutils.h>
}

namespace icsimp::commands {
namespace {

using pg::call;

// Such as inet_ops, which is the only GiST class for its type and yet not the default.
std::string other_class_for(Oid op, Oid type, Oid method) {
  std::string name;
  pg::scan_catalog(OperatorClassRelationId, OpclassAmNameNspIndexId, {{Anum_pg_opclass_opcmethod, method}},
                   [&](HeapTuple tuple, TupleDesc) {
                     const auto& row = pg::form_of<FormData_pg_opclass>(tuple);
                     if (name.empty() && row.opcintype == type && call(op_in_opfamily, op, row.opcfamily))
                       name = pg::quoted(call(get_namespace_name, row.opcnamespace)) + "." +
                              pg::quoted(NameStr(row.opcname));
                   });
  return name;
}

bool is_served_by_btree_extension(Oid type) {
  constexpr std::array<Oid, 14> types{BOOLOID,  INT2OID, INT4OID,      INT8OID,       NUMERICOID,
                                      OIDOID,   UUIDOID, TEXTOID,      VARCHAROID,    BPCHAROID,
                                      BYTEAOID, DATEOID, TIMESTAMPOID, TIMESTAMPTZOID};
  const Oid base = call(getBaseType, type);
  return std::ranges::count(types, base) > 0 || call(type_is_enum, type);
}

bool can_install(const std::string& extension) {
  bool can = false;
  pg::with_plain_syntax([&] {
    pg::run_query(
        "SELECT FROM pg_available_extensions WHERE installed_version IS NULL AND name = " + pg::literal(extension),
        [&](const std::vector<pg::Value>&) { can = true; });
  });
  return can;
}

std::string without_parentheses(std::string text) {
  std::erase_if(text, [](char c) { return c == '(' || c == ')'; });
  return text;
}

std::string printed_key(Oid index, int number) {
  std::string printed;
  pg::with_plain_syntax([&] {
    printed = call([&] {
      return TextDatumGetCString(DirectFunctionCall3(pg_get_indexdef_ext, ObjectIdGetDatum(index),
                                                     Int32GetDatum(number), BoolGetDatum(false)));
    });
  });
  return printed;
}

}  // namespace

std::string without_aliases(const logic::Expr& value) {
  return logic::to_sql(logic::Rewrite{.on_expr = [](const logic::Expr& expr) {
    return expr->kind == logic::Kind::column ? logic::constant(expr->text, expr->type) : nullptr;
  }}(value));
}

std::string key_sql(const logic::Access::Key& key) {
  // A relabel can change the operator class, as from citext to text.
  const logic::Expr& core = logic::without_relabel(key.value);
  const logic::Expr& value = key.op.family == 0 || key.op.agrees_with(core->type->equality) ? core : key.value;
  return value->kind == logic::Kind::column ? value->text : "(" + without_aliases(value) + ")";
}

std::string comma_separated(const std::vector<std::string>& parts) {
  std::string text;
  for (const std::string& part : parts) text += (text.empty() ? "" : ", ") + part;
  return text;
}

std::optional<IndexShape> index_for(const logic::Access::Key& key) {
  const std::string predicate = key.guard ? " WHERE " + without_aliases(key.guard) : "";
  const Oid type = key.value->type->id;
  if (key.op.family != 0) {
    if (!OidIsValid(call(GetDefaultOpClass, type, BTREE_AM_OID))) return std::nullopt;
    return IndexShape{"btree", {key_sql(key)}, "", predicate};
  }
  const Oid op = key.is_on_the_right && key.op.id != 0 ? call(get_commutator, key.op.id) : key.op.id;
  constexpr std::array<std::pair<Oid, const char*>, 2> methods{{{GIN_AM_OID, "gin"}, {GIST_AM_OID, "gist"}}};
  for (const auto& [method, name] : methods) {
    const Oid usual = call(GetDefaultOpClass, type, method);
    if (OidIsValid(usual) && (key.op.id == 0 || call(op_in_opfamily, op, call(get_opclass_family, usual))))
      return IndexShape{name, {key_sql(key)}, "", predicate};
  }
  for (const auto& [method, name] : methods) {
    const std::string other = other_class_for(op, call(getBaseType, type), method);
    if (!other.empty()) return IndexShape{name, {key_sql(key)}, other, predicate};
  }
  return std::nullopt;
}

void lead_with(const std::vector<logic::Access::Key>& equalities, IndexShape& index) {
  const std::string extension = "btree_" + index.method;
  const Oid method = call(get_am_oid, index.method.c_str(), false);
  bool needs_extension = false;
  std::vector<std::string> keys;
  for (const logic::Access::Key& key : equalities) {
    const bool has_class = OidIsValid(call(GetDefaultOpClass, key.value->type->id, method));
    if (!has_class && !is_served_by_btree_extension(key.value->type->id)) return;
    needs_extension = needs_extension || !has_class;
    keys.push_back(key_sql(key));
  }
  if (needs_extension && !can_install(extension)) return;
  if (needs_extension) index.extension = extension;
  index.keys.insert(index.keys.begin(), keys.begin(), keys.end());
}

std::string creation_sql(Oid table, const IndexShape& index) {
  return (index.extension.empty() ? "" : "CREATE EXTENSION IF NOT EXISTS " + index.extension + "; ") +
         "CREATE INDEX ON " + pg::qualified_name(table) + (index.method == "btree" ? "" : " USING " + index.method) +
         " (" + comma_separated(index.keys) + (index.operator_class.empty() ? "" : " " + index.operator_class) + ")" +
         index.predicate;
}

bool has_index(Oid table, const IndexShape& wanted, Match match, const std::set<Oid>& in_use) {
  const pg::OpenRelation relation(table, AccessShareLock);
  return std::ranges::any_of(pg::oids(call(RelationGetIndexList, relation.get())), [&](Oid id) {
    const pg::OpenRelation index(id, AccessShareLock);
    if (!index->rd_index->indisvalid ||
        (call(RelationGetIndexPredicate, index.get()) != NIL && wanted.predicate.empty() && !in_use.contains(id)) ||
        wanted.method != call(get_am_name, index->rd_rel->relam)) {
      return false;
    }
    const auto is_at = [&](int number, const std::string& key) {
      return without_parentheses(key) == without_parentheses(printed_key(id, number));
    };
    if (match == Match::starts_with_any_key)
      return std::ranges::any_of(wanted.keys, [&](const std::string& key) { return is_at(1, key); });
    for (int number = 1; number <= index->rd_index->indnkeyatts; ++number) {
      if (is_at(number, wanted.keys.back())) return true;
    }
    return false;
  });
}

}  // namespace icsimp::commands
