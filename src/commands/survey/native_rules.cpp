#include "commands/survey/native_rules.h"

#include "pg/catalog.h"
#include "pg/nodes.h"
#include "pg/settings.h"
#include "reader/nodes/failures.h"
#include "reader/nodes/spellings.h"

extern "C" {
#include <catalog/partition.h>
#include <catalog/pg_constraint.h>
#include <catalog/pg_partitioned_table.h>
#include <optimizer/optimizer.h>
#include <rewrite/rewriteHandler.h>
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
  int reset_width = 0;
  std::array<AttrNumber, INDEX_MAX_KEYS> reset_columns{};
  std::array<AttrNumber, INDEX_MAX_KEYS> columns{};
  std::array<AttrNumber, INDEX_MAX_KEYS> parent_columns{};
  std::array<Oid, INDEX_MAX_KEYS> operators{};
  call(DeconstructFkConstraintRow, tuple, &width, columns.data(), parent_columns.data(), operators.data(), nullptr,
       nullptr, &reset_width, reset_columns.data());
  ForeignKey key{row.conrelid,
                 row.confrelid,
                 {columns.begin(), columns.begin() + width},
                 {parent_columns.begin(), parent_columns.begin() + width},
                 {operators.begin(), operators.begin() + width}};
  key.is_full_match = row.confmatchtype == FKCONSTR_MATCH_FULL && width > 1;
  const std::vector<AttrNumber> reset =
      reset_width > 0 ? std::vector(reset_columns.begin(), reset_columns.begin() + reset_width) : key.columns;
  key.sets_null = row.confdeltype == FKCONSTR_ACTION_SETNULL &&
                  std::ranges::all_of(reset, [&](AttrNumber column) { return allows_null(key.child, column); });
  if (key.sets_null || row.confdeltype == FKCONSTR_ACTION_SETDEFAULT) key.reset_columns = reset;
  return key;
}

std::set<int> columns_read_by(Node* expression) {
  Bitmapset* read = nullptr;
  call(pull_varattnos, expression, 1, &read);
  std::set<int> numbers;
  for (int bit = bms_next_member(read, -1); bit >= 0; bit = bms_next_member(read, bit))
    numbers.insert(bit + FirstLowInvalidHeapAttributeNumber);
  return numbers;
}

std::set<int> columns_checked_in(Oid table, bool takes_inherited) {
  std::set<int> numbers;
  pg::scan_catalog(
      ConstraintRelationId, ConstraintRelidTypidNameIndexId, {{Anum_pg_constraint_conrelid, table}},
      [&](HeapTuple tuple, TupleDesc layout) {
        const auto& row = pg::form_of<FormData_pg_constraint>(tuple);
        bool is_null = false;
        const Datum check = call([&] { return heap_getattr(tuple, Anum_pg_constraint_conbin, layout, &is_null); });
        if (!is_null && (takes_inherited || row.coninhcount == 0))
          numbers.merge(
              columns_read_by(call([&] { return static_cast<Node*>(stringToNode(TextDatumGetCString(check))); })));
      });
  return numbers;
}

// As they are stored. The server's own accessors evaluate their constant parts, and so run the table's owner's code.
std::set<int> columns_in_stored(SysCacheIdentifier cache, Oid id, std::initializer_list<AttrNumber> fields) {
  std::set<int> numbers;
  HeapTuple row = call([&] { return SearchSysCacheCopy1(cache, ObjectIdGetDatum(id)); });
  for (const AttrNumber field : fields) {
    bool is_null = true;
    const Datum stored = row ? call(SysCacheGetAttr, cache, row, field, &is_null) : 0;
    if (!is_null)
      numbers.merge(
          columns_read_by(call([&] { return static_cast<Node*>(stringToNode(TextDatumGetCString(stored))); })));
  }
  return numbers;
}

std::set<int> columns_of_index(Relation index) {
  return columns_in_stored(INDEXRELID, RelationGetRelid(index), {Anum_pg_index_indexprs, Anum_pg_index_indpred});
}

std::set<int> columns_that_partition(Relation table) {
  const Oid id = RelationGetRelid(table);
  std::set<int> numbers = columns_in_stored(PARTRELID, id, {Anum_pg_partitioned_table_partexprs});
  if (HeapTuple row = call([&] { return SearchSysCacheCopy1(PARTRELID, ObjectIdGetDatum(id)); })) {
    const int2vector& columns = pg::form_of<FormData_pg_partitioned_table>(row).partattrs;
    numbers.insert(columns.values, columns.values + columns.dim1);
  }
  return numbers;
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
    const std::set<int> read = columns_of_index(index.get());
    keys.other_columns.insert(read.begin(), read.end());
    const std::span numbers(form.indkey.values, static_cast<std::size_t>(form.indnkeyatts));
    const bool is_plain = read.empty() && !form.indisexclusion && std::ranges::count(numbers, 0) == 0;
    (is_plain ? keys.plain_columns : keys.other_columns).insert(numbers.begin(), numbers.end());
    if (!is_plain) continue;
    if (form.indisprimary || numbers.size() == 1) keys.naming_columns.insert(numbers.begin(), numbers.end());
    logic::AgreementShape& shape =
        keys.plain.emplace_back(logic::AgreementShape{{logic::table_source("_keyed", table)}});
    for (const int number : numbers)
      shape.keys.push_back({column_numbered(shape.table, number), !form.indnullsnotdistinct});
  }
  return keys;
}

std::set<std::string> entangled_columns_of(Oid table, const std::vector<ForeignKey>& keys) {
  std::vector<Oid> relatives = pg::family_of(table, AccessShareLock);
  const std::size_t descendants = relatives.size();
  std::ranges::copy(pg::oids(call(get_partition_ancestors, table)), std::back_inserter(relatives));
  std::set<std::string> names;
  for (std::size_t i = 0; i < relatives.size(); ++i) {
    const pg::OpenRelation relative(relatives[i], AccessShareLock);
    std::set<int> numbers = columns_that_partition(relative.get());
    const bool is_child = i > 0 && i < descendants;
    if (is_child) numbers.merge(columns_checked_in(relatives[i], false));
    for (const Oid id : is_child ? pg::oids(call(RelationGetIndexList, relative.get())) : std::vector<Oid>()) {
      const pg::OpenRelation index(id, AccessShareLock);
      const FormData_pg_index& form = *index->rd_index;
      if (index->rd_rel->relispartition || (!form.indisunique && !form.indisexclusion)) continue;
      numbers.merge(columns_of_index(index.get()));
      numbers.insert(form.indkey.values, form.indkey.values + form.indnkeyatts);
    }
    for (const ForeignKey& key : keys) {
      if (key.parent == relatives[i]) numbers.insert(key.parent_columns.begin(), key.parent_columns.end());
      if (key.child != relatives[i]) continue;
      std::ranges::copy_if(key.columns, std::inserter(numbers, numbers.end()), [&](AttrNumber column) {
        return i > 0 || (key.is_full_match && allows_null(table, column));
      });
    }
    for (const int number : numbers) {
      if (number > 0) names.insert(call(get_attname, relatives[i], static_cast<AttrNumber>(number), false));
    }
  }
  return names;
}

bool can_refuse_a_value(Oid table, AttrNumber generated) {
  const pg::OpenRelation relation(table, AccessShareLock);
  return !allows_null(table, generated) || columns_checked_in(table, true).contains(generated) ||
         reader::may_fail(call(build_column_default, relation.get(), generated));
}

std::vector<std::string> checks_of(Oid table) {
  std::vector<std::string> checks;
  const pg::OpenRelation relation(table, AccessShareLock);
  const TupleConstr* constraints = relation->rd_att->constr;
  pg::with_plain_syntax([&] {
    for (int i = 0; constraints && i < constraints->num_check; ++i) {
      auto* check = static_cast<Node*>(call(stringToNode, constraints->check[i].ccbin));
      reader::refuse_unprintable(check);
      checks.emplace_back(
          call([&] { return deparse_expression(check, deparse_context_for("_checked", table), false, false); }));
    }
  });
  return checks;
}

}  // namespace icsimp::commands
