// A column of a range table entry. A virtual one is not in the rows that triggers see, so it is read as its formula.
#include "reader/reader.h"

#include "pg/catalog.h"
#include "pg/nodes.h"

extern "C" {
#include <optimizer/clauses.h>
#include <optimizer/optimizer.h>
#include <parser/parsetree.h>
#include <rewrite/rewriteHandler.h>
#include <rewrite/rewriteManip.h>
}

namespace icsimp::reader {
namespace {

using pg::as_node;
using pg::call;

// Printed as a cast, it would cut a value short where the server raises an error.
bool spell_out_length_checks(Node* node, void* context) {
  if (!node) return false;
  auto* check = IsA(node, FuncExpr) ? castNode(FuncExpr, node) : nullptr;
  if (check && check->funcformat == COERCE_IMPLICIT_CAST && list_length(check->args) == 3)
    check->funcformat = COERCE_EXPLICIT_CALL;
  return expression_tree_walker(node, pg::callback(spell_out_length_checks), context);
}

Node* formula_of(Relation table, AttrNumber number, int position) {
#if PG_VERSION_NUM < 180000
  Node* formula = build_column_default(table, number);
#else
  Node* formula = build_generation_expression(table, number);
#endif
  spell_out_length_checks(formula, nullptr);
  ChangeVarNodes(formula, 1, position, 0);
  return formula;
}

int first_row(const Query* query) { return linitial_node(RangeTblRef, query->jointree->fromlist)->rtindex; }

bool is_group_key(Query* query, int table, AttrNumber number) {
  return std::ranges::any_of(
      pg::items<Node>(call(get_sortgrouplist_exprs, query->groupClause, query->targetList)), [&](Node* key) {
        return IsA(key, Var) && castNode(Var, key)->varno == table && castNode(Var, key)->varattno == number;
      });
}

}  // namespace

logic::Expr Reader::read_column(int table, AttrNumber number, Scope& scope) {
  Range& range = scope.ranges.at(table);
  const auto position = static_cast<std::size_t>(number) - 1;
  if (position < range.columns.size() && range.columns[position]) return range.columns[position];
  const RangeTblEntry* entry = rt_fetch(table, scope.query->rtable);
  if (entry->rtekind != RTE_RELATION) return nullptr;
  const pg::OpenRelation relation(entry->relid, AccessShareLock);
  const FormData_pg_attribute& column = *TupleDescAttr(relation->rd_att, position);
  if (column.attisdropped || !is_virtual(column)) return nullptr;

  const std::string name = pg::quoted(NameStr(column.attname));
  logic::Expr by_name = logic::column(range.alias, name, schema_.type(column.atttypid, column.attcollation));
  if (options_.as_written) return by_name;
  virtual_columns_.insert({entry->relid, number});
  Node* formula = call(formula_of, relation.get(), number, table);
  logic::Node value = *read_expr(formula, scope);
  value.is_generated = !value.args.empty() && !value.may_fail;
  if (options_.presence_parameter > 0 && !scope.parent && open_views_ == 0) {
    const logic::Expr is_there = logic::parameter(
        options_.presence_parameter + static_cast<std::size_t>(table != first_row(scope.query)), logic::boolean_type());
    return logic::only_if(is_there, logic::make(std::move(value)));
  }
  // An outer join must make it NULL, and a subquery can refer to a group's key only if that is a column.
  const bool follows_nulls = call(contain_var_clause, formula) && !call(contain_nonstrict_functions, formula);
  if ((!range.nullable || follows_nulls) && !is_group_key(scope.query, table, number))
    return logic::make(std::move(value));
  if (std::ranges::count(range.formulas, name, &logic::Output::name) == 0)
    range.formulas.push_back({name, logic::make(std::move(value))});
  return by_name;
}

}  // namespace icsimp::reader
