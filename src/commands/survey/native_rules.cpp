#include "commands/survey/native_rules.h"

#include "pg/catalog.h"
#include "pg/nodes.h"
#include "pg/settings.h"

extern "C" {
#include <catalog/pg_constraint.h>
#include <optimizer/optimizer.h>
#include <utils/ruleutils.h>
}

namespace icsimp::commands {
namespace {

using pg::call;

bool is_enforced([[maybe_unused]] const FormData_pg_constraint& constraint) {
#if PG_VERSION_NUM < 180000
  return true;
#else
  return constraint.conenforced;
#endif
}

bool allows_null(Oid table, AttrNumber column) {
  HeapTuple row = call(SearchSysCacheCopyAttNum, table, column);
  return row && !pg::form_of<FormData_pg_attribute>(row).attnotnull;
}

ForeignKey foreign_key_in(HeapTuple tuple) {
  const auto& row = pg::form_of<FormData_pg_constraint>(tuple);
  int width = 0;
  std::array<AttrNumber, INDEX_MAX_KEYS> columns{};
  std::array<AttrNumber, INDEX_MAX_KEYS> parent_columns{};
  std::array<Oid, INDEX_MAX_KEYS> operators{};
  call(DeconstructFkConstraintRow, tuple, &width, columns.data(), parent_columns.data(), operators.data(), nullptr,
       nullptr, nullptr, nullptr);
  ForeignKey key{row.conrelid,
                 row.confrelid,
                 {columns.begin(), columns.begin() + width},
                 {parent_columns.begin(), parent_columns.begin() + width},
                 {operators.begin(), operators.begin() + width},
                 false};
  key.sets_null = row.confdeltype == FKCONSTR_ACTION_SETNULL &&
                  std::ranges::all_of(key.columns, [&](AttrNumber column) { return allows_null(key.child, column); });
  return key;
}

logic::Expr column_numbered(const logic::Source& source, int number) {
  return logic::column_of(source.alias, *std::ranges::find(source.table->columns, number, &logic::Column::number));
}

}  // namespace

std::vector<ForeignKey> all_foreign_keys() {
  std::vector<ForeignKey> keys;
  pg::scan_catalog(ConstraintRelationId, InvalidOid, {}, [&](HeapTuple tuple, TupleDesc) {
    const auto& row = pg::form_of<FormData_pg_constraint>(tuple);
    if (row.contype == CONSTRAINT_FOREIGN && !OidIsValid(row.conparentid) && is_enforced(row) &&
        !call(isOtherTempNamespace, row.connamespace)) {
      keys.push_back(foreign_key_in(tuple));
    }
  });
  return keys;
}

logic::SupportShape shape_of(const ForeignKey& key, reader::SchemaReader& schema) {
  logic::SupportShape shape;
  pg::with_plain_syntax([&] {
    // A foreign key reaches partitions, but no other children.
    const auto source = [&](const char* alias, Oid table) {
      return logic::table_source(alias, schema.table(table, call(get_rel_relkind, table) != RELKIND_PARTITIONED_TABLE));
    };
    shape = {{{source("_child", key.child)}}, {{{source("_parent", key.parent)}}}};
    for (std::size_t i = 0; i < key.columns.size(); ++i) {
      const logic::Expr reference = column_numbered(shape.rows.sources[0], key.columns[i]);
      logic::Expr target = column_numbered(shape.supports[0].sources[0], key.parent_columns[i]);
      const logic::Operator op =
          reader::SchemaReader::describe(key.operators[i], target->type->collation, target->type->id);
      if (target->type->collation != reference->type->collation && OidIsValid(target->type->collation))
        target = logic::opaque(
            logic::Snippet::parse("({0} COLLATE ").add(call(generate_collation_name, target->type->collation)).add(")"),
            {target}, target->type);
      shape.rows.conditions.push_back(logic::negation(logic::is_null(reference)));
      shape.supports[0].conditions.push_back(logic::compare(target, op, reference));
    }
  });
  return shape;
}

UniqueKeys unique_keys_of(const logic::TablePtr& table) {
  UniqueKeys keys;
  const pg::OpenRelation relation(table->id, AccessShareLock);
  for (const Oid id : pg::oids(call(RelationGetIndexList, relation.get()))) {
    const pg::OpenRelation index(id, AccessShareLock);
    const FormData_pg_index& form = *index->rd_index;
    if (!form.indisunique && !form.indisexclusion) continue;
    Bitmapset* read = nullptr;
    call(pull_varattnos, pg::as_node(call(RelationGetIndexExpressions, index.get())), 1, &read);
    call(pull_varattnos, pg::as_node(call(RelationGetIndexPredicate, index.get())), 1, &read);
    for (int bit = bms_next_member(read, -1); bit >= 0; bit = bms_next_member(read, bit))
      keys.other_columns.insert(bit + FirstLowInvalidHeapAttributeNumber);
    const std::span numbers(form.indkey.values, static_cast<std::size_t>(form.indnkeyatts));
    const bool is_plain = !read && !form.indisexclusion && std::ranges::count(numbers, 0) == 0;
    (is_plain ? keys.plain_columns : keys.other_columns).insert(numbers.begin(), numbers.end());
    if (!is_plain) continue;
    logic::AgreementShape& shape =
        keys.plain.emplace_back(logic::AgreementShape{{logic::table_source("_keyed", table)}});
    for (const int number : numbers)
      shape.keys.push_back({column_numbered(shape.table, number), !form.indnullsnotdistinct});
  }
  return keys;
}

std::vector<std::string> checks_of(Oid table) {
  std::vector<std::string> checks;
  const pg::OpenRelation relation(table, AccessShareLock);
  const TupleConstr* constraints = relation->rd_att->constr;
  pg::with_plain_syntax([&] {
    for (int i = 0; constraints && i < constraints->num_check; ++i) {
      checks.emplace_back(call([&] {
        return deparse_expression(static_cast<Node*>(stringToNode(constraints->check[i].ccbin)),
                                  deparse_context_for("_checked", table), false, false);
      }));
    }
  });
  return checks;
}

}  // namespace icsimp::commands
