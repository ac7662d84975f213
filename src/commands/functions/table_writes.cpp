#include "commands/functions/table_writes.h"

#include "catalog/circumstances.h"
#include "pg/catalog.h"
#include "pg/nodes.h"
#include "pg/settings.h"

extern "C" {
#include <access/heapam.h>
#include <access/tableam.h>
#include <catalog/dependency.h>
#include <catalog/partition.h>
#include <catalog/pg_sequence.h>
#include <commands/sequence.h>
#include <optimizer/optimizer.h>
#include <parser/parse_coerce.h>
#include <parser/parsetree.h>
#include <rewrite/rewriteHandler.h>
#include <utils/partcache.h>
}

namespace icsimp::commands {
namespace {

using logic::changed_row;
using pg::as_node;
using pg::call;

// Of the column's own type, so that a whole row does not check it against a domain.
logic::Expr missing(const logic::TypePtr& type) {
  if (type->base_sql.empty()) return logic::null_of(type);
  return logic::make({.type = type,
                      .snippet = logic::Snippet().add("(SELECT NULL::" + type->sql + " WHERE false)"),
                      .hides_subquery = true});
}

// More rows than this are tested as a set, and not each by a denial of its own.
constexpr std::size_t max_separate_rows = 8;

bool needs_context(Node* node, void* context) {
  if (!node) return false;
  return IsA(node, Var) || IsA(node, Param) || IsA(node, SubLink) ||
         expression_tree_walker(node, pg::callback(needs_context), context);
}

// The value that a sequence would give next, found without advancing it.
int64 next_value(Oid sequence, int64 earlier_uses) {
  HeapTuple tuple = SearchSysCache1(SEQRELID, ObjectIdGetDatum(sequence));
  if (!tuple) elog(ERROR, "cache lookup failed for sequence %u", sequence);
  const FormData_pg_sequence options = pg::form_of<FormData_pg_sequence>(tuple);
  ReleaseSysCache(tuple);
  Relation relation = relation_open(sequence, AccessShareLock);
  TableScanDesc scan = table_beginscan(relation, GetActiveSnapshot(), 0, nullptr);
  const auto& state = pg::form_of<FormData_pg_sequence_data>(heap_getnext(scan, ForwardScanDirection));
  const int64 value = state.last_value + options.seqincrement * (earlier_uses + (state.is_called ? 1 : 0));
  table_endscan(scan);
  relation_close(relation, NoLock);
  return value;
}

Oid sequence_of(Node* value) {
  value = strip_implicit_coercions(value);
  if (IsA(value, NextValueExpr)) return castNode(NextValueExpr, value)->seqid;
  if (!IsA(value, FuncExpr) || castNode(FuncExpr, value)->funcid != F_NEXTVAL) return InvalidOid;
  auto* name = static_cast<Node*>(linitial(castNode(FuncExpr, value)->args));
  return IsA(name, Const) ? DatumGetObjectId(castNode(Const, name)->constvalue) : InvalidOid;
}

Oid root_of(Oid table) {
  return call(get_rel_relispartition, table) ? llast_oid(call(get_partition_ancestors, table)) : table;
}

// The change's own reads name the state that they mean, so nothing may lay the change over them again.
template <typename Tree>
Tree frozen(Tree tree) {
  return logic::Rewrite{.on_source = [](logic::Source& source) {
    if (source.table) source.table = std::make_shared<const logic::Table>(*source.table);
  }}(std::move(tree));
}

// SELECT values FROM rows WHERE condition, where both read the changed row. Columns without a value are kept.
logic::QueryPtr select_from(logic::Source rows, const std::vector<logic::Column>& columns, const logic::Expr& condition,
                            const std::map<std::string, logic::Expr>& values) {
  const logic::Rewrite rename = logic::renaming({{changed_row, rows.alias}});
  logic::Query query;
  for (const logic::Column& of : columns) {
    const auto given = values.find(of.sql);
    query.outputs.push_back(
        {of.sql, rename(given != values.end() ? given->second : logic::column(changed_row, of.sql, of.type))});
  }
  logic::add_condition(query.from.conditions, rename(condition));
  query.from.sources.push_back(std::move(rows));
  return logic::make(std::move(query));
}

void require_columns(const logic::Expr& expr, const std::vector<logic::Column>& columns, const logic::Table& table) {
  logic::ColumnNames read;
  logic::collect_columns(expr, read);
  for (const auto& [alias, name] : read) {
    if (alias != changed_row || std::ranges::count(columns, name, &logic::Column::sql) > 0) continue;
    throw UserError(sqlstate::feature_not_supported,
                    "a change cannot read column " + name + ", which table " + table.name + " lacks",
                    "Write to the parent table, in terms of its own columns.");
  }
}

}  // namespace

RangeTblEntry* target_of(const Query* write) { return rt_fetch(write->resultRelation, write->rtable); }

const RangeTblEntry* values_of(const Query* insert) {
  if (insert->jointree->fromlist == NIL) return nullptr;
  const RangeTblEntry* entry =
      rt_fetch(castNode(RangeTblRef, linitial(insert->jointree->fromlist))->rtindex, insert->rtable);
  return entry->rtekind == RTE_VALUES ? entry : nullptr;
}

// Computes a value that needs no row, without writing anything.
Node* TableWrites::predict(Node* value, Oid table, AttrNumber column) {
  const Oid type = call(exprType, value);
  if (const Oid sequence = call(sequence_of, value); OidIsValid(sequence)) {
    // The sequence of a column gives away no more than the column does.
    const bool is_own = list_member_oid(call(getOwnedSequences, table), sequence) && pg::may_select(GetUserId(), table);
    if (!is_own && call(pg_class_aclcheck, sequence, GetUserId(), ACL_SELECT | ACL_USAGE) != ACLCHECK_OK) {
      call([&] { aclcheck_error(ACLCHECK_NO_PRIV, OBJECT_SEQUENCE, get_rel_name(sequence)); });
    }
    const Datum next = Int64GetDatum(call(next_value, sequence, sequence_uses_[sequence]++));
    value = call([&] {
      Node* constant = as_node(makeConst(INT8OID, -1, InvalidOid, sizeof(int64), next, false, FLOAT8PASSBYVAL));
      return coerce_to_target_type(nullptr, constant, INT8OID, type, -1, COERCION_ASSIGNMENT, COERCE_IMPLICIT_CAST, -1);
    });
  }
  if (call(needs_context, value, nullptr)) return value;
  const bool is_fresh_id = IsA(value, FuncExpr) && castNode(FuncExpr, value)->funcid == F_GEN_RANDOM_UUID;
  if (!is_fresh_id && call(contain_volatile_functions, value)) {
    const std::string name = pg::quoted(call(get_attname, table, column, false));
    const bool is_read = std::ranges::any_of(rule_.tables, [&](const catalog::WatchedTable& watched) {
      const std::vector<int> numbers = watched.logged_numbers();
      return std::ranges::any_of(rule_.stored_table(watched.table).columns, [&](const logic::Column& of) {
        return of.sql == name && std::ranges::count(numbers, of.number) > 0;
      });
    });
    return is_read ? value : as_node(call(makeNullConst, call(getBaseType, type), -1, call(exprCollation, value)));
  }
  return call([&] {
    return as_node(evaluate_expr(expression_planner(reinterpret_cast<Expr*>(value)), type, -1, get_typcollation(type)));
  });
}

TableWrites::Values TableWrites::read_row(Query* query, reader::Reader::Scope& scope,
                                          const std::map<AttrNumber, Node*>& given, bool is_insert) {
  const Oid table = target_of(query)->relid;
  const pg::OpenRelation relation(table, AccessShareLock);
  Values values;
  reader::Reader::Scope new_row = scope;
  // Generated columns come last, as they read the others.
  for (const bool generated : {false, true}) {
    for (const logic::Column& of : rule_.schema.table(table, false)->columns) {
      const auto number = static_cast<AttrNumber>(of.number);
      if ((TupleDescAttr(relation->rd_att, number - 1)->attgenerated != '\0') != generated) continue;
      if (!is_insert && !generated && !given.contains(number)) continue;
      Node* value = given.contains(number) ? given.at(number) : nullptr;
      if (query->override == OVERRIDING_USER_VALUE && TupleDescAttr(relation->rd_att, number - 1)->attidentity != '\0')
        value = nullptr;
      const bool is_default = !value || IsA(value, SetToDefault);
      if (is_default) value = call(build_column_default, relation.get(), of.number);
      if (!value) value = as_node(call(makeNullConst, call(getBaseType, of.type->id), -1, InvalidOid));
      logic::Expr read;
      const auto read_value = [&] {
        value = predict(value, table, number);
        pg::with_plain_syntax([&] { read = reader_.read_expr(value, generated ? new_row : scope); });
      };
      is_default ? context::without_lending(read_value) : read_value();
      if (read->kind == logic::Kind::parameter) {
        logic::Node typed = *read;
        typed.type = of.type;
        read = logic::make(std::move(typed));
      }
      new_row.ranges[query->resultRelation].columns[static_cast<std::size_t>(number) - 1] = values[of.sql] = read;
    }
  }
  return values;
}

TableWrites::Write TableWrites::read_write(Query* query) {
  const RangeTblEntry* target = target_of(query);
  const bool is_insert = query->commandType == CMD_INSERT;
  Write write{target->relid, {target->relid}, {}, logic::truth(true), std::nullopt};
  const bool is_partitioned = target->relkind == RELKIND_PARTITIONED_TABLE;
  if (target->inh || (is_insert && is_partitioned)) {
    write.reached = pg::family_of(target->relid, AccessShareLock);
  } else if (is_partitioned) {
    write.reached.clear();
  }
  reader::Reader::Scope scope{query};
  pg::with_plain_syntax([&] {
    scope.ranges[query->resultRelation] = reader_.read_table(target->relid, false, changed_row);
    if (query->jointree->quals) write.condition = reader_.read_expr(query->jointree->quals, scope);
  });
  if (query->commandType == CMD_DELETE) return write;

  const RangeTblEntry* list = is_insert ? values_of(query) : nullptr;
  for (const List* row : list ? pg::items<List>(list->values_lists) : std::vector<List*>{NIL}) {
    std::map<AttrNumber, Node*> given;
    for (const TargetEntry* entry : pg::items<TargetEntry>(query->targetList)) {
      if (row && !IsA(entry->expr, Var))
        throw UserError(sqlstate::feature_not_supported, "a change cannot insert parts of a column in several rows");
      given[entry->resno] =
          row ? static_cast<Node*>(list_nth(row, castNode(Var, entry->expr)->varattno - 1)) : as_node(entry->expr);
    }
    Values values = read_row(query, scope, given, is_insert);
    is_insert ? write.inserted.push_back(std::move(values)) : void(write.assigned = std::move(values));
  }
  return write;
}

void TableWrites::add(Query* query) {
  Write write = read_write(query);
  const std::size_t earlier = writes_.size();
  write.condition = in_state(write.condition, earlier);
  for (Values& row : write.inserted) {
    for (auto& [name, value] : row) value = in_state(value, earlier);
  }
  if (write.assigned) {
    for (auto& [name, value] : *write.assigned) value = in_state(value, earlier);
  }
  writes_.push_back(std::move(write));
}

logic::Change TableWrites::change_before(const std::vector<logic::TablePtr>& tables, std::size_t statement) {
  logic::Change change;
  for (const logic::TablePtr& table : tables) {
    if (rule_.is_stand_in(table)) continue;
    const logic::TableChange done = change_of(table, statement);
    if (done.removes || !done.gained.empty()) change[table] = done;
  }
  return change;
}

// A statement's subqueries see what the statements before it did.
logic::Expr TableWrites::in_state(const logic::Expr& expr, std::size_t statements) {
  if (expr->pure) return expr;
  const logic::Change change = change_before(logic::tables_of(expr), statements);
  return frozen(logic::after(logic::Query{.outputs = {{"_value", expr}}}, change).outputs[0].value);
}

logic::Expr TableWrites::partition_condition(Oid partition) {
  Node* bounds = call(get_rel_relispartition, partition) ? as_node(call(get_partition_qual_relid, partition)) : nullptr;
  logic::Expr condition = logic::truth(true);
  if (!bounds) return condition;
  Query* query = call([&] {
    Query* holder = makeNode(Query);
    holder->rtable = lappend(NIL, makeNode(RangeTblEntry));
    return holder;
  });
  reader::Reader::Scope scope{query};
  pg::with_plain_syntax([&] {
    scope.ranges[1] = reader_.read_table(partition, false, changed_row);
    condition = reader_.read_expr(bounds, scope);
  });
  return condition;
}

// Rows move between partitions, so their whole tree is followed, and then narrowed to `table`.
// An inheritance child keeps its rows, which carry its OID.
logic::TableChange TableWrites::change_of(const logic::TablePtr& table, std::size_t statements,
                                          std::vector<Written>* last) {
  const Oid root = root_of(table->id);
  const bool is_partitioned = call(get_rel_relkind, root) == RELKIND_PARTITIONED_TABLE;
  const std::vector<Oid> members =
      table->only && !is_partitioned ? std::vector{root} : pg::family_of(root, AccessShareLock);
  logic::TablePtr whole = table;
  pg::with_plain_syntax([&] {
    whole = std::make_shared<const logic::Table>(root == table->id ? *table : *rule_.schema.table(root, false));
  });
  std::vector<logic::Column> columns = table->columns;
  const logic::Expr home = logic::column(changed_row, "tableoid", logic::oid_type());
  if (!is_partitioned && members.size() > 1) columns.push_back({"tableoid", logic::oid_type()});
  const auto oid_constant = [](Oid id) {
    return logic::constant("'" + std::to_string(id) + "'::oid", logic::oid_type());
  };

  logic::TableChange change;
  for (std::size_t number = 0; number < statements; ++number) {
    const Write& write = writes_[number];
    logic::Exprs homes;
    for (const Oid id : write.reached) {
      if (std::ranges::count(members, id) > 0)
        homes.push_back(logic::compare(home, logic::oid_type()->equality, oid_constant(id)));
    }
    if (homes.empty()) continue;
    const std::string alias = "_write" + std::to_string(number + 1);
    const auto note = [&](logic::Source source, logic::Expr chosen, bool has_old, std::optional<Values> values) {
      if (last && number + 1 == statements)
        last->push_back({std::move(source), std::move(chosen), has_old, std::move(values)});
    };
    std::vector<logic::QueryPtr> inserted;
    for (Values row : write.inserted) {
      row["tableoid"] = oid_constant(write.target);
      logic::Query constant;
      for (const logic::Column& of : columns) constant.outputs.push_back({of.sql, row.at(of.sql)});
      inserted.push_back(logic::make(std::move(constant)));
    }
    if (!inserted.empty()) {
      change.gained.insert(change.gained.end(), inserted.begin(), inserted.end());
      note(logic::subquery_source(alias, logic::union_all(std::move(inserted))), logic::truth(true), false, Values());
      continue;
    }

    const logic::Expr among = is_partitioned                  ? partition_condition(write.target)
                              : homes.size() < members.size() ? logic::any_of(homes)
                                                              : logic::truth(true);
    const logic::Expr chosen = logic::all_of({among, write.condition});
    require_columns(chosen, columns, *table);
    Values updated;
    for (const logic::Column& of : columns) {
      if (!write.assigned || !write.assigned->contains(of.sql)) continue;
      require_columns(write.assigned->at(of.sql), columns, *table);
      updated[of.sql] =
          logic::opaque("CASE WHEN {0} THEN {1} ELSE {2} END",
                        {chosen, write.assigned->at(of.sql), logic::column(changed_row, of.sql, of.type)}, of.type);
    }
    const logic::Expr stays = write.assigned ? logic::truth(true) : logic::negation(logic::is_true(chosen));
    for (logic::QueryPtr& rows : change.gained) {
      note(logic::subquery_source(alias, rows), chosen, true, write.assigned);
      rows = select_from(logic::subquery_source(alias, rows), columns, stays, updated);
    }
    const logic::Source stored = logic::table_source(alias + "_stored", whole);
    note(stored, logic::all_of({logic::survives(change, changed_row), chosen}), true, write.assigned);
    if (write.assigned) {
      change.gained.push_back(
          select_from(stored, columns, logic::all_of({logic::survives(change, changed_row), chosen}), *write.assigned));
    }
    change.lost.push_back(select_from(stored, columns, chosen, {}));
    change.removes = change.removes ? logic::any_of({change.removes, chosen}) : chosen;
  }

  for (std::vector<logic::QueryPtr>* parts : {&change.gained, &change.lost}) {
    if (parts->size() > max_separate_rows) *parts = {logic::union_all(std::move(*parts))};
    for (logic::QueryPtr& rows : *parts) {
      if (root != table->id)
        rows = select_from(logic::subquery_source("_part", rows), columns, partition_condition(table->id), {});
    }
  }
  return change;
}

logic::Change TableWrites::result() {
  logic::Change change;
  for (const catalog::WatchedTable& watched : rule_.tables) {
    const auto changes_what_is_read = [&](const Write& write) {
      const bool may_move_rows = watched.members.size() > 1 || root_of(watched.table->id) != watched.table->id;
      return !write.assigned || may_move_rows || std::ranges::any_of(watched.logged, [&](std::size_t position) {
        return write.assigned->contains(watched.table->columns[position].sql);
      });
    };
    if (std::ranges::none_of(writes_, changes_what_is_read)) continue;
    const logic::TableChange done = change_of(watched.table, writes_.size());
    if (done.removes || !done.gained.empty()) change[watched.table] = done;
  }
  return change;
}

// To a rule on one partition, an update that moves a row in or out is an insert or a delete. Null if there is none
// such.
logic::QueryPtr TableWrites::as_changes(const Written& rows, bool has_old, bool has_new) {
  const logic::Transition& transition = *rule_.transition;
  const bool is_partition = root_of(transition.table->id) != transition.table->id;
  const bool fits = has_old == rows.has_old && has_new == rows.values.has_value();
  if (!fits && !(is_partition && rows.has_old && rows.values)) return nullptr;
  std::map<logic::ColumnName, logic::Expr> assigned;
  for (const auto& [name, value] : rows.values.value_or(Values())) assigned[{changed_row, name}] = value;
  const logic::Rewrite as_new = logic::substitution(std::move(assigned));
  const logic::Expr was_inside = logic::is_true(partition_condition(transition.table->id));
  const logic::Expr is_inside = as_new(was_inside);
  logic::Exprs conditions{rows.chosen};
  if (rows.has_old) conditions.push_back(has_old ? was_inside : logic::negation(was_inside));
  if (rows.values) conditions.push_back(has_new ? is_inside : logic::negation(is_inside));

  const std::vector<logic::Column>& columns = transition.changes->columns;
  const std::size_t width = transition.kept.size();
  Values values;
  for (const logic::Column& of : columns) values[of.sql] = logic::null_of(of.type);
  for (std::size_t i = 0; i < width; ++i) {
    const logic::Column& of = transition.table->columns[transition.kept[i]];
    const logic::Expr stored = logic::column(changed_row, of.sql, of.type);
    values[columns[i].sql] = has_old ? stored : missing(stored->type);
    values[columns[width + i].sql] = has_new ? as_new(stored) : missing(stored->type);
  }
  for (const auto& [which, sql] : {std::pair{catalog::Circumstance::trigger_depth, "pg_trigger_depth()"},
                                   {catalog::Circumstance::statement_time, "statement_timestamp()"},
                                   {catalog::Circumstance::has_old, has_old ? "true" : "false"},
                                   {catalog::Circumstance::has_new, has_new ? "true" : "false"},
                                   {catalog::Circumstance::session_user, "quote_ident(session_user)::regrole::oid"}}) {
    const logic::Column& of = columns[2 * width + static_cast<std::size_t>(which)];
    values[of.sql] = logic::opaque(sql, {}, of.type);
  }
  return select_from(rows.source, columns, logic::all_of(conditions), values);
}

std::vector<Rejected> TableWrites::rejected_changes() {
  const logic::Denial& denial = rule_.denials.front();
  std::vector<Rejected> rejected;
  for (std::size_t number = 0; number < writes_.size(); ++number) {
    std::vector<Written> written;
    change_of(rule_.transition->table, number + 1, &written);
    const logic::Change earlier = change_before(logic::tables_of(denial.cases), number);
    for (const Written& rows : written) {
      for (const auto& [has_old, has_new] : {std::pair{false, true}, {true, true}, {true, false}}) {
        if (!rule_.declaration.events.include(has_old, has_new)) continue;
        if (const logic::QueryPtr changes = as_changes(rows, has_old, has_new))
          rejected.push_back({logic::rejected_changes(denial, changes, earlier), has_old, has_new});
      }
    }
  }
  return rejected;
}

}  // namespace icsimp::commands
