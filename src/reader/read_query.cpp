#include "reader/reader.h"

#include "logic/identity/identify.h"
#include "logic/ir/order.h"
#include "logic/ir/traverse.h"
#include "pg/catalog.h"
#include "pg/nodes.h"
#include "pg/views.h"
#include "reader/function_bodies.h"

extern "C" {
#include <optimizer/optimizer.h>
#include <parser/parsetree.h>
#include <utils/typcache.h>
}

namespace icsimp::reader {
namespace {

using pg::as_node;
using pg::call;
using pg::items;

constexpr int max_nesting = 500;

std::vector<std::string> output_names(const Query* query) {
  std::vector<const char*> wanted;
  for (const TargetEntry* target : pg::visible_targets(query)) wanted.push_back(target->resname);
  return plain_names(wanted);
}

void require_read_only(const Query* query, bool is_change) {
  if (query->commandType != CMD_SELECT || query->hasModifyingCTE) {
    throw UserError(sqlstate::invalid_object_definition, "a constraint must not write data",
                    "Use a SELECT whose rows are the violations.", 0);
  }
  if (query->rowMarks != NIL) {
    throw UserError(sqlstate::invalid_object_definition,
                    is_change ? "a change to be tested must not lock rows" : "a constraint must not lock rows",
                    "Remove FOR UPDATE or FOR SHARE: concurrent writers are checked at commit.", 0);
  }
}

// A long chain of one set operation is one level, not one for each branch.
std::vector<Node*> branches_of(const SetOperationStmt* set) {
  std::vector<Node*> branches{set->rarg};
  Node* left = set->larg;
  for (; IsA(left, SetOperationStmt); left = castNode(SetOperationStmt, left)->larg) {
    const auto* inner = castNode(SetOperationStmt, left);
    if (inner->op != set->op || inner->all != set->all || !call(equal, inner->colTypes, set->colTypes) ||
        !call(equal, inner->colCollations, set->colCollations)) {
      break;
    }
    branches.push_back(inner->rarg);
  }
  branches.push_back(left);
  std::ranges::reverse(branches);
  return branches;
}

// A bare literal would be read as a column number.
logic::Expr as_key(const logic::Expr& value) {
  return value->args.empty() && value->kind != logic::Kind::column ? logic::cast(value, value->type) : value;
}

void add_grouping_set(logic::Node& node, const GroupingSet* set, const std::map<int, std::size_t>& keys) {
  const bool simple = set->kind == GROUPING_SET_SIMPLE;
  node.snippet.add(set->kind == GROUPING_SET_ROLLUP ? "ROLLUP ("
                   : set->kind == GROUPING_SET_CUBE ? "CUBE ("
                   : set->kind == GROUPING_SET_SETS ? "GROUPING SETS ("
                                                    : "(");
  for (int i = 0; i < list_length(set->content); ++i) {
    node.snippet.add(i == 0 ? "" : ", ");
    if (simple) {
      node.snippet.add_hole(keys.at(list_nth_int(set->content, i)));
    } else {
      add_grouping_set(node, static_cast<GroupingSet*>(list_nth(set->content, i)), keys);
    }
  }
  node.snippet.add(")");
}

// GROUP BY a primary key lets a query read the table's other columns, but not once a subquery stands in for the
// table, as it does in a pre-test.
void add_dependents(logic::Query& query) {
  const auto is_key = [&](const logic::Expr& value) {
    return std::ranges::any_of(query.keys, [&](const logic::Expr& key) { return logic::are_alike(key, value); });
  };
  std::map<logic::ColumnName, logic::Expr> ungroupable;
  for (const logic::Expr& value : logic::determined_columns(query)) {
    if (is_key(value)) continue;
    if (value->type->is_ordered()) {
      query.dependents.push_back(value);
    } else {
      ungroupable[logic::name_of(value)] = logic::aggregate("(array_agg({0}))[1]", {value}, value->type);
    }
  }
  const logic::Rewrite substitute = logic::substitution(std::move(ungroupable));
  const logic::Rewrite outside_aggregates{.on_expr = [&](const logic::Expr& expr) {
    return expr->kind == logic::Kind::aggregate || is_key(expr) ? expr : substitute.on_expr(expr);
  }};
  for (logic::Output& output : query.outputs) output.value = outside_aggregates(output.value);
  for (logic::Expr& condition : query.having) condition = outside_aggregates(condition);
}

// Children may repeat a table's key, so grouping by a column that is only aggregated would split their rows' group.
void drop_aggregated_dependents(logic::Query& query) {
  const logic::Exprs dependents = std::exchange(query.dependents, {});
  logic::ColumnNames needed;
  for (const logic::Source* source : logic::leaves_of(query.from)) {
    if (!source->table || !source->table->key_is_unique) continue;
    for (const logic::Expr& value : logic::columns_of(*source)) needed.insert(logic::name_of(value));
  }
  const logic::Visit outside_aggregates{.on_expr = [&](const logic::Expr& expr) {
    if (expr->query || expr->kind == logic::Kind::column) logic::collect_columns(expr, needed);
    return expr->kind != logic::Kind::aggregate &&
           std::ranges::none_of(query.keys, [&](const logic::Expr& key) { return logic::are_alike(key, expr); });
  }};
  logic::for_each_late_expr(query, [&](logic::Expr& expr) { outside_aggregates(expr); });
  std::ranges::copy_if(dependents, std::back_inserter(query.dependents),
                       [&](const logic::Expr& value) { return needed.contains(logic::name_of(value)); });
}

std::string column_list(const List* wanted, const CommonTableExpr* cte, const std::vector<std::string>& names) {
  std::string text;
  for (const String* name : items<String>(wanted)) {
    for (int i = 0; i < list_length(cte->ctecolnames); ++i) {
      if (strcmp(name->sval, strVal(list_nth(cte->ctecolnames, i))) != 0) continue;
      text += (text.empty() ? "" : ", ") + names[static_cast<std::size_t>(i)];
    }
  }
  return text;
}

}  // namespace

std::string plain_name(const char* wanted, const char* fallback, std::set<std::string>& taken) {
  const bool usable = wanted && wanted[0] >= 'a' && wanted[0] <= 'z' && strlen(wanted) <= 24 &&
                      call(quote_identifier, wanted) == wanted;
  const std::string stem = usable ? wanted : fallback;
  std::string name = stem;
  for (std::size_t number = taken.size() > 100 ? taken.size() : 2; !taken.insert(name).second; ++number) {
    name = stem + "_" + std::to_string(number);
  }
  return name;
}

std::vector<std::string> plain_names(const std::vector<const char*>& wanted) {
  std::set<std::string> taken;
  std::vector<std::string> names;
  names.reserve(wanted.size());
  for (const char* name : wanted) names.push_back(plain_name(name, "c", taken));
  return names;
}

void add_argument(logic::Node& node, logic::Expr argument) {
  node.snippet.add_hole(node.args.size());
  node.args.push_back(std::move(argument));
}

Reader::Nested::Nested(Reader& reader) : reader_(reader) {
  if (reader.depth_ >= max_nesting) {
    throw UserError(sqlstate::statement_too_complex,
                    "definition is nested more than " + std::to_string(max_nesting) + " levels deep",
                    "Simplify the expression, or move part of it into an IMMUTABLE function.");
  }
  logic::check_limits(++reader.nodes_read_, 0);
  ++reader.depth_;
}

logic::Query Reader::read_query(Query* query, Scope* parent) {
  const Nested nested(*this);
  require_read_only(query, options_.is_change);
  if (!parent && !options_.is_change && !options_.as_written) require_few_nested_calls(query);
  Scope scope{pg::with_keys_in_place(query), parent};
  if (!query->setOperations) return read_select(scope);

  logic::Query set = read_set_operation(query->setOperations, scope, output_names(query));
  if (query->sortClause == NIL && !query->limitCount && !query->limitOffset) return set;
  // The sort keys of a set operation name the columns of its leftmost branch.
  const std::string alias = new_alias("branches");
  logic::Query sorted = logic::wrap(logic::make(std::move(set)), alias);
  const Var* first = castNode(Var, pg::visible_targets(query).at(0)->expr);
  scope.ranges[static_cast<int>(first->varno)] = {alias, logic::columns_of(sorted.from.sources[0])};
  read_ordering(scope, sorted);
  return sorted;
}

logic::Query Reader::read_select(Scope& scope) {
  const Query* given = scope.query;
  logic::Query query;
  // Grouping sets turn any key into NULL.
  query.from = read_from(as_node(given->jointree), scope, false);
  if (given->groupingSets != NIL) {
    scope.known.clear();
    for (auto& [index, range] : scope.ranges) {
      for (logic::Expr& value : range.columns)
        value = value ? logic::column(value->alias, value->text, value->type) : value;
    }
  }

  query.grouped = given->hasAggs || given->groupClause != NIL || given->groupingSets != NIL || given->havingQual;
  scope.repeats_sublinks = given->groupClause != NIL || given->distinctClause != NIL;
  if (query.grouped) read_grouping(scope, query);
  const std::vector<std::string> names = output_names(given);
  for (TargetEntry* target : pg::visible_targets(given)) {
    query.outputs.push_back({names[query.outputs.size()], read_expr(as_node(target->expr), scope)});
  }
  if (query.grouped && !query.grouping_sets && !options_.as_written) add_dependents(query);

  query.distinct = given->distinctClause != NIL && !given->hasDistinctOn;
  for (SortGroupClause* clause : items<SortGroupClause>(given->hasDistinctOn ? given->distinctClause : NIL)) {
    query.distinct_on.push_back(read_expr(call(get_sortgroupclause_expr, clause, given->targetList), scope));
  }
  read_ordering(scope, query);
  if (!query.dependents.empty()) drop_aggregated_dependents(query);
  expose_computed_values(scope, query.from);
  return query;
}

void Reader::read_grouping(Scope& scope, logic::Query& query) {
  const Query* given = scope.query;
  std::map<int, std::size_t> positions;
  for (SortGroupClause* clause : items<SortGroupClause>(given->groupClause)) {
    positions[static_cast<int>(clause->tleSortGroupRef)] = query.keys.size();
    query.keys.push_back(read_expr(call(get_sortgroupclause_expr, clause, given->targetList), scope));
  }
  if (given->groupingSets != NIL && !query.keys.empty()) {
    logic::Node sets;
    for (const logic::Expr& key : query.keys) sets.args.push_back(as_key(key));
    const char* separator = given->groupDistinct ? "DISTINCT " : "";
    for (const GroupingSet* set : items<GroupingSet>(given->groupingSets)) {
      sets.snippet.add(std::exchange(separator, ", "));
      add_grouping_set(sets, set, positions);
    }
    query.grouping_sets = logic::make(std::move(sets));
  }
  scope.after_grouping = true;
  if (given->havingQual) logic::add_condition(query.having, read_expr(given->havingQual, scope));
}

std::vector<logic::SortKey> Reader::read_sort_keys(List* clauses, Scope& scope) {
  std::vector<logic::SortKey> keys;
  for (SortGroupClause* clause : items<SortGroupClause>(clauses)) {
    Node* key = call(get_sortgroupclause_expr, clause, scope.query->targetList);
    const TypeCacheEntry* type = call(lookup_type_cache, call(exprType, key), TYPECACHE_LT_OPR | TYPECACHE_GT_OPR);
    const bool is_own = clause->sortop == type->lt_opr || clause->sortop == type->gt_opr || !OidIsValid(clause->sortop);
    keys.push_back({as_key(read_expr(key, scope)),
                    {.descending = clause->sortop == type->gt_opr,
                     .nulls_first = clause->nulls_first,
                     .using_sql = is_own ? "" : operator_sql(clause->sortop)}});
  }
  return keys;
}

void Reader::read_ordering(Scope& scope, logic::Query& query) {
  const Query* given = scope.query;
  query.order = read_sort_keys(given->sortClause, scope);
  if (given->limitOffset) query.offset = read_expr(given->limitOffset, scope);
  if (given->limitCount) query.limit = read_expr(given->limitCount, scope);
  query.with_ties = given->limitOption == LIMIT_OPTION_WITH_TIES;
}

logic::Query Reader::read_set_operation(Node* tree, Scope& scope, const std::vector<std::string>& names) {
  const Nested nested(*this);
  if (IsA(tree, RangeTblRef)) {
    logic::Query branch =
        read_query(rt_fetch(castNode(RangeTblRef, tree)->rtindex, scope.query->rtable)->subquery, &scope);
    if (branch.form != logic::Form::select) branch = logic::wrap(logic::make(std::move(branch)), new_alias("branch"));
    for (std::size_t i = 0; i < branch.outputs.size(); ++i) branch.outputs[i].name = names.at(i);
    return branch;
  }

  const auto* given = castNode(SetOperationStmt, tree);
  logic::Query set{.all = given->all};
  set.form = given->op == SETOP_UNION    ? logic::Form::union_of
             : given->op == SETOP_EXCEPT ? logic::Form::except
                                         : logic::Form::intersect;
  for (int i = 0; i < list_length(given->colTypes); ++i) {
    const logic::TypePtr type = schema_.type(list_nth_oid(given->colTypes, i), list_nth_oid(given->colCollations, i));
    set.outputs.push_back({names[set.outputs.size()], logic::constant("", type)});
  }
  for (Node* side : branches_of(given)) {
    logic::Query branch = read_set_operation(side, scope, names);
    // A branch may be taken out on its own, so it must have the common types.
    for (std::size_t i = 0; i < set.outputs.size(); ++i) {
      const logic::TypePtr& type = set.outputs[i].value->type;
      if (branch.outputs[i].value->type->id == type->id) continue;
      if (branch.form != logic::Form::select || branch.distinct) {
        branch = logic::wrap(logic::make(std::move(branch)), new_alias("branch"));
      }
      branch.outputs[i].value = logic::cast(branch.outputs[i].value, type);
    }
    set.branches.push_back(logic::make(std::move(branch)));
  }
  return set;
}

logic::Query Reader::read_recursion(CommonTableExpr* cte, Scope& owner) {
  auto* body = castNode(Query, cte->ctequery);
  const auto* tree = castNode(SetOperationStmt, body->setOperations);
  logic::Query recursion{.form = logic::Form::recursion, .all = tree->all, .name = new_alias(cte->ctename)};

  std::vector<const char*> wanted;
  for (const String* name : items<String>(cte->ctecolnames)) wanted.push_back(name->sval);
  const std::vector<std::string> names = plain_names(wanted);
  for (int i = 0; i < list_length(cte->ctecoltypes); ++i) {
    const logic::TypePtr type = schema_.type(list_nth_oid(cte->ctecoltypes, i), list_nth_oid(cte->ctecolcollations, i));
    recursion.outputs.push_back({names[recursion.outputs.size()], logic::constant("", type)});
  }
  const auto add_output = [&](const char* name, Oid type, Oid collation) {
    recursion.outputs.push_back({name, logic::constant("", schema_.type(type, collation))});
  };
  if (const CTESearchClause* search = cte->search_clause) {
    recursion.clauses += std::string(" SEARCH ") + (search->search_breadth_first ? "BREADTH" : "DEPTH") + " FIRST BY " +
                         column_list(search->search_col_list, cte, names) + " SET _order";
    add_output("_order", search->search_breadth_first ? RECORDOID : RECORDARRAYOID, InvalidOid);
  }
  if (const CTECycleClause* cycle = cte->cycle_clause) {
    const auto mark = [&](Node* value) {
      const Const* constant = castNode(Const, call(eval_const_expressions, nullptr, value));
      const logic::TypePtr type = schema_.type(cycle->cycle_mark_type, InvalidOid);
      Oid output = InvalidOid;
      bool is_varlena = false;
      call(getTypeOutputInfo, constant->consttype, &output, &is_varlena);
      return constant->constisnull
                 ? "NULL"
                 : type->sql + " " + pg::literal(call(OidOutputFunctionCall, output, constant->constvalue));
    };
    recursion.clauses += " CYCLE " + column_list(cycle->cycle_col_list, cte, names) + " SET _is_cycle TO " +
                         mark(cycle->cycle_mark_value) + " DEFAULT " + mark(cycle->cycle_mark_default) + " USING _path";
    add_output("_is_cycle", cycle->cycle_mark_type, cycle->cycle_mark_collation);
    add_output("_path", RECORDARRAYOID, InvalidOid);
  }

  logic::Source self{.kind = logic::From::self, .name = recursion.name};
  for (const logic::Output& output : recursion.outputs) self.columns.push_back({output.name, output.value->type});
  open_recursions_[cte] = std::move(self);
  Scope scope{body, &owner};
  for (Node* side : {tree->larg, tree->rarg}) {
    logic::Query branch = read_set_operation(side, scope, names);
    if (branch.form != logic::Form::select) branch = logic::wrap(logic::make(std::move(branch)), new_alias("branch"));
    recursion.branches.push_back(logic::make(std::move(branch)));
  }
  open_recursions_.erase(cte);
  return recursion;
}

}  // namespace icsimp::reader
