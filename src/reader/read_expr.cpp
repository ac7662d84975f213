#include "reader/reader.h"

#include "logic/normalise/prune.h"
#include "pg/catalog.h"
#include "pg/nodes.h"
#include "reader/nodes/aggregates.h"
#include "reader/nodes/failures.h"
#include "reader/nodes/scalars.h"
#include "reader/nodes/spellings.h"
#include "reader/nodes/volatility.h"

extern "C" {
#include <access/stratnum.h>
#include <parser/parsetree.h>
#include <rewrite/rewriteManip.h>
}

namespace icsimp::reader {
namespace {

using logic::Kind;
using pg::as_node;
using pg::call;
using pg::items;

Node* nth(const List* list, int position) { return static_cast<Node*>(list_nth(list, position)); }

// The operator that `CASE x WHEN y` compares with.
Oid case_operator(const CaseExpr* node) {
  for (const CaseWhen* arm : items<CaseWhen>(node->args)) {
    if (IsA(arm->expr, OpExpr) && !is_built_in(castNode(OpExpr, arm->expr)->opno))
      return castNode(OpExpr, arm->expr)->opno;
  }
  return InvalidOid;
}

// The operands on the left of a subquery's comparison, and its operator.
Oid left_operands(Node* test, std::vector<Node*>& operands) {
  if (IsA(test, OpExpr)) {
    operands.push_back(nth(castNode(OpExpr, test)->args, 0));
    return castNode(OpExpr, test)->opno;
  }
  if (IsA(test, RowCompareExpr)) {
    operands = items<Node>(castNode(RowCompareExpr, test)->largs);
    return linitial_oid(castNode(RowCompareExpr, test)->opnos);
  }
  Oid op = InvalidOid;
  for (Node* part : items<Node>(castNode(BoolExpr, test)->args)) op = left_operands(part, operands);
  return op;
}

bool is_computed(Node* operand) {
  const Node* core = call(strip_implicit_coercions, operand);
  return !IsA(core, Var) && !IsA(core, Const);
}

}  // namespace

// Spelling out a CASE or a function repeats its operand. Shared, a tree that doubles at each level meets the limit on
// its size before it has taken any memory.
logic::Expr Reader::read_expr(Node* node, Scope& scope) {
  const Nested nested(*this);
  const std::pair key(node, scope.after_grouping);
  if (const auto found = scope.known.find(key); found != scope.known.end()) return found->second;
  const std::size_t aliases = aliases_.size();
  logic::Expr read = read_by_kind(node, scope);
  // Each copy of a subquery has aliases of its own.
  if (!read->args.empty() && aliases_.size() == aliases) scope.known.emplace(key, read);
  return read;
}

logic::Expr Reader::read_by_kind(Node* node, Scope& scope) {
  if (logic::Expr opened = read_around_measure(node, scope)) return opened;
  const auto read_all = [&](const List* list) {
    logic::Exprs args;
    for (Node* arg : items<Node>(list)) args.push_back(read_expr(arg, scope));
    return args;
  };
  switch (nodeTag(node)) {
    case T_Var:
      return read_var(castNode(Var, node), scope);
    case T_Const:
      return read_constant(castNode(Const, node), scope);
    case T_Param: {
      const auto* param = castNode(Param, node);
      const auto number = static_cast<std::size_t>(param->paramid);
      if (param->paramkind == PARAM_SUBLINK) return sublink_outputs_.at(number - 1);
      const logic::TypePtr type = schema_.type_of(node);
      return logic::make({.kind = Kind::relabel, .type = type, .args = {logic::parameter(number, type)}});
    }
    case T_BoolExpr: {
      const auto* logical = castNode(BoolExpr, node);
      const logic::Exprs args = read_all(call(operands_of_chain, logical));
      if (logical->boolop == NOT_EXPR) return logic::negation(args[0]);
      return logical->boolop == AND_EXPR ? logic::all_of(args) : logic::any_of(args);
    }
    case T_RelabelType: {
      const auto* relabel = castNode(RelabelType, node);
      logic::Expr arg = read_expr(as_node(relabel->arg), scope);
      if (call(get_typtype, relabel->resulttype) == TYPTYPE_PSEUDO) return arg;
      return logic::make({.kind = Kind::relabel, .type = schema_.type_of(node), .args = {arg}});
    }
    case T_NullTest: {
      const auto* test = castNode(NullTest, node);
      if (test->argisrow) break;
      const logic::Expr is_null = logic::is_null(read_expr(as_node(test->arg), scope));
      return test->nulltesttype == IS_NULL ? is_null : logic::negation(is_null);
    }
    case T_OpExpr:
    case T_DistinctExpr:
    case T_NullIfExpr:
      return read_operator(reinterpret_cast<OpExpr*>(node), scope);
    case T_BooleanTest:
      return read_boolean_test(castNode(BooleanTest, node), scope);
    case T_CaseExpr:
      return read_case(castNode(CaseExpr, node), scope);
    case T_RowCompareExpr:
      return read_row_comparison(castNode(RowCompareExpr, node), scope);
    case T_ScalarArrayOpExpr:
      return logic::make(read_array_test(castNode(ScalarArrayOpExpr, node), scope, false));
    case T_WindowFunc:
      if (Node* exact = options_.as_written ? nullptr : call(summed_as_numeric, node))
        return logic::cast(read_expr(exact, scope), schema_.type_of(node));
      return read_window(castNode(WindowFunc, node), scope);
    case T_SubLink:
      return read_sublink_once(castNode(SubLink, node), scope);
    case T_Aggref:
    case T_GroupingFunc:
      return read_aggregate(node, scope);
    default:
      break;
  }
  return read_scalar(node, scope);
}

logic::Expr Reader::read_constant(Const* node, Scope& scope) {
  const logic::Node read = read_opaque(as_node(node), scope);
  const bool is_truth = node->consttype == BOOLOID && !node->constisnull;
  return logic::make({.kind = options_.is_change ? Kind::parameter : Kind::constant,
                      .type = read.type,
                      .text = read.snippet.text[0],
                      .truth = is_truth ? std::optional(DatumGetBool(node->constvalue)) : std::nullopt,
                      .number = number_of(as_node(node)),
                      .not_null = !node->constisnull});
}

logic::Expr Reader::read_scalar(Node* node, Scope& scope) {
  const logic::Operation operation = call(operation_of, node);
  Node* container = call(container_of, node);
  const bool searches = call(is_searching_call, node);
  List* operands = operation != logic::Operation::none ? castNode(OpExpr, node)->args
                   : container                         ? call(lappend, NIL, container)
                   : searches ? call([&] { return list_truncate(list_copy(castNode(FuncExpr, node)->args), 2); })
                              : NIL;
  logic::Node read = read_opaque(node, scope, operands);
  if (operands != NIL && !searches) read.kind = container ? Kind::field : Kind::arithmetic;
  read.searches = searches;
  read.period = read_period(node);
  read.operation = operation;
  read.number = number_of(node);
  read.is_lossless_cast = call(is_lossless_cast_of_column, node);
  return logic::make(std::move(read));
}

logic::Expr Reader::read_aggregate(Node* node, Scope& scope) {
  if (Node* exact = options_.as_written ? nullptr : call(summed_as_numeric, node))
    return logic::cast(read_aggregate(exact, scope), schema_.type_of(node));
  const bool after_grouping = std::exchange(scope.after_grouping, false);
  logic::Node read = read_opaque(node, scope, IsA(node, Aggref) ? guarded_arguments(castNode(Aggref, node)) : NIL);
  scope.after_grouping = after_grouping;
  read.kind = Kind::aggregate;
  if (!IsA(node, Aggref)) return logic::make(std::move(read));
  if (castNode(Aggref, node)->aggfilter) read.filter = 0;
  read.addition = addition_of(castNode(Aggref, node));
  const Oid function = castNode(Aggref, node)->aggfnoid;
  read.counts = function == F_COUNT_ || function == F_COUNT_ANY;
  read.counts_distinct = read.counts && castNode(Aggref, node)->aggdistinct != NIL && !read.filter &&
                         IsA(linitial_node(TargetEntry, castNode(Aggref, node)->args)->expr, Var) &&
                         read.args.size() == 1;
  const std::string_view name = function < FirstNormalObjectId ? call(get_func_name, function) : "";
  read.picks_a_row = name == "min" || name == "max";
  return logic::make(std::move(read));
}

logic::Expr Reader::read_var(Var* var, Scope& scope) {
  Scope* home = &scope;
  for (Index level = 0; level < var->varlevelsup; ++level) home = home->parent;
  if (var->varattno < 0) {
    throw UserError(sqlstate::invalid_column_reference, "system columns such as ctid and xmin cannot be used here",
                    "They change without the row changing. Use the table's key.", offset_of(var->location));
  }
  if (var->varattno == 0) return read_whole_row(var, *home);
  const RangeTblEntry* entry = rt_fetch(var->varno, home->query->rtable);
  if (entry->rtekind == RTE_JOIN) return read_expr(nth(entry->joinaliasvars, var->varattno - 1), *home);
  logic::Expr column = read_column(static_cast<int>(var->varno), var->varattno, *home);
  if (!column) throw std::logic_error("a query reads a column that is gone");
  return column;
}

logic::Expr Reader::read_whole_row(Var* var, Scope& scope) {
  const RangeTblEntry* entry = rt_fetch(var->varno, scope.query->rtable);
  const bool is_join = entry->rtekind == RTE_JOIN;
  reads_whole_rows_ = true;
  Range* range = is_join ? nullptr : &scope.ranges.at(static_cast<int>(var->varno));
  logic::Exprs fields = range ? range->columns : logic::Exprs();
  if (entry->rtekind == RTE_RELATION)
    fields.resize(static_cast<std::size_t>(pg::OpenRelation(entry->relid, AccessShareLock)->rd_att->natts));
  for (std::size_t i = 0; i < fields.size(); ++i)
    fields[i] = read_column(static_cast<int>(var->varno), static_cast<AttrNumber>(i + 1), scope);
  for (Node* merged : items<Node>(is_join ? entry->joinaliasvars : NIL)) {
    fields.push_back(merged ? read_expr(merged, scope) : nullptr);
  }

  // Only a subquery gives the fields of an anonymous row their names.
  const bool anonymous = var->vartype == RECORDOID;
  logic::Node row{.type = schema_.type(var->vartype, InvalidOid), .hides_subquery = anonymous};
  // COALESCE hides the ROW from the planner, which would count a dropped column as a NULL field.
  row.snippet.add(anonymous ? "(SELECT _fields FROM (SELECT " : "COALESCE(ROW(");
  for (std::size_t i = 0; i < fields.size(); ++i) {
    if (!fields[i]) continue;
    row.snippet.add(row.args.empty() ? "" : ", ");
    add_argument(row, fields[i]);
    if (!anonymous || static_cast<int>(i) >= list_length(entry->eref->colnames)) continue;
    row.snippet.add(" AS " + pg::quoted(strVal(list_nth(entry->eref->colnames, static_cast<int>(i)))));
  }
  row.snippet.add(anonymous ? ") _fields)" : ")::" + row.type->sql + ")");
  logic::Expr whole = logic::make(std::move(row));
  if (!range || !range->nullable) return whole;
  range->whole_row = whole;
  return logic::column(range->alias, "_whole", whole->type);
}

logic::Expr Reader::read_operator(OpExpr* node, Scope& scope) {
  const bool is_null_if = IsA(node, NullIfExpr);
  const bool is_comparison =
      !is_null_if && node->opresulttype == BOOLOID && !node->opretset && list_length(node->args) == 2;
  const bool needs_path = !IsA(node, OpExpr) && !is_built_in(node->opno);
  if (!is_comparison && !needs_path) return read_scalar(as_node(node), scope);
  logic::Node read = read_opaque(as_node(node), scope, node->args);

  const logic::Operator op = SchemaReader::describe(node->opno, node->inputcollid, read.args[0]->type->id);
  if (needs_path) {
    note_path_dependence();
    const logic::Expr equal = logic::compare(read.args[0], op, read.args[1]);
    read.args.push_back(equal);
    read.snippet = logic::Snippet::parse(is_null_if ? "CASE WHEN {2} THEN NULL ELSE {0} END"
                                                    : "COALESCE(NOT {2}, num_nulls({0}, {1}) = 1)");
    return logic::make(std::move(read));
  }
  // As in our own way to write IN.
  if (IsA(node, OpExpr) && node->opfuncid == F_BOOLEQ && logic::is_truth(read.args[0], true)) return read.args[1];
  read.kind = Kind::comparison;
  read.op = op;
  read.period = read_period(as_node(node));
  if (IsA(node, DistinctExpr)) {
    read.op.sql = "IS DISTINCT FROM";
    read.op.relation = logic::Relation::distinct;
    read.op.strict = false;
  }
  return logic::make(std::move(read));
}

logic::Expr Reader::read_boolean_test(BooleanTest* node, Scope& scope) {
  const logic::Expr arg = read_expr(as_node(node->arg), scope);
  const BoolTestType test = node->booltesttype;
  const logic::Expr positive = test == IS_TRUE || test == IS_NOT_TRUE     ? logic::is_true(arg)
                               : test == IS_FALSE || test == IS_NOT_FALSE ? logic::is_true(logic::negation(arg))
                                                                          : logic::is_null(arg);
  return test == IS_TRUE || test == IS_FALSE || test == IS_UNKNOWN ? positive : logic::negation(positive);
}

logic::Expr Reader::read_case(CaseExpr* node, Scope& scope) {
  const bool needs_path = node->arg && OidIsValid(case_operator(node));
  if (node->casetype != BOOLOID && !needs_path && !call(checkExprHasSubLink, as_node(node)) &&
      !may_read_measure(as_node(node), scope))
    return logic::make(read_opaque(as_node(node), scope));
  if (needs_path) note_path_dependence();
  logic::Node choice{.kind = Kind::choice, .type = schema_.type_of(as_node(node))};
  for (const CaseWhen* arm : items<CaseWhen>(node->args)) {
    Node* test = node->arg ? with_tested_value(as_node(arm->expr), as_node(node->arg)) : as_node(arm->expr);
    choice.args.push_back(read_expr(test, scope));
    choice.args.push_back(read_expr(as_node(arm->result), scope));
  }
  choice.args.push_back(read_expr(as_node(node->defresult), scope));
  return logic::make(std::move(choice));
}

// Its text names one operator for all columns, so other types' operators are spelled out.
logic::Expr Reader::read_row_comparison(RowCompareExpr* node, Scope& scope) {
  if (std::ranges::all_of(pg::oids(node->opnos), is_built_in)) return logic::make(read_opaque(as_node(node), scope));
  note_path_dependence();
  logic::Expr rest;
  for (int i = list_length(node->opnos) - 1; i >= 0; --i) {
    const logic::Expr left = read_expr(nth(node->largs, i), scope);
    const logic::Expr right = read_expr(nth(node->rargs, i), scope);
    const Oid collation = list_nth_oid(node->inputcollids, i);
    const logic::Operator op = SchemaReader::describe(list_nth_oid(node->opnos, i), collation, left->type->id);
    const Oid equals = call(get_opfamily_member, list_nth_oid(node->opfamilies, i), op.left_type, op.right_type,
                            static_cast<int16>(BTEqualStrategyNumber));
    const logic::Expr decided = logic::compare(left, op, right);
    const logic::Expr tied = logic::compare(left, SchemaReader::describe(equals, collation, left->type->id), right);
    rest = rest ? logic::make({.kind = Kind::choice, .args = {tied, rest, decided}}) : decided;
  }
  return rest;
}

logic::Node Reader::read_array_test(ScalarArrayOpExpr* node, Scope& scope, bool needs_operands) {
  Node* array = nth(node->args, 1);
  const logic::TypePtr member = schema_.type_of(nth(node->args, 0));
  const bool is_membership = node->useOr && !IsA(array, ArrayExpr) && !IsA(array, Const) && !IsA(array, SubLink) &&
                             node->opno == member->equality.id && node->inputcollid == member->collation &&
                             call(exprCollation, array) == member->collation &&
                             call(get_element_type, call(exprType, array)) == member->id;
  logic::Node read = read_opaque(as_node(node), scope, is_membership || needs_operands ? node->args : NIL);
  if (is_membership) {
    read.membership = std::make_shared<const logic::Snippet>(logic::Snippet::parse("({1} @> ARRAY[{0}])"));
  }
  return read;
}

logic::Expr Reader::read_sublink_once(SubLink* node, Scope& scope) {
  for (const auto& [earlier, read] : scope.sublinks) {
    if (call(equal, earlier, node)) return read;
  }
  logic::Expr read = read_sublink(node, scope);
  if (scope.repeats_sublinks) scope.sublinks.emplace_back(node, read);
  return read;
}

logic::Expr Reader::read_sublink(SubLink* node, Scope& scope) {
  logic::Query read = read_query(castNode(Query, node->subselect), &scope);
  const SubLinkType kind = node->subLinkType;
  if (kind == EXISTS_SUBLINK)
    return logic::subquery(Kind::exists, logic::make(logic::strip_for_exists(std::move(read))));
  const logic::QueryPtr query = logic::make(std::move(read));
  if (kind == EXPR_SUBLINK || kind == ARRAY_SUBLINK) {
    return logic::subquery(kind == EXPR_SUBLINK ? Kind::scalar : Kind::array, query, schema_.type_of(as_node(node)));
  }
  if (!node->testexpr) {
    throw UserError(sqlstate::feature_not_supported, "SET (a, b) = (SELECT ...) is not supported here",
                    "Set each column by itself.", offset_of(node->location));
  }
  Node* movable = options_.as_written ? nullptr : call(with_movable_aggregates, node->testexpr, scope.query);
  if (logic::Expr in_place = movable ? nullptr : read_sublink_in_place(node, scope, query)) return in_place;

  logic::Query rows{.from = {{logic::subquery_source(new_alias("found"), query)}}};
  const logic::Exprs outer = std::exchange(sublink_outputs_, logic::columns_of(rows.from.sources[0]));
  scope.known.clear();  // a test that was read before names another copy of the subquery
  const logic::Expr test = read_expr(movable ? movable : node->testexpr, scope);
  sublink_outputs_ = outer;
  rows.outputs.push_back({"_test", kind == ALL_SUBLINK ? logic::negation(test) : test});
  const logic::Expr result =
      logic::subquery(kind == ROWCOMPARE_SUBLINK ? Kind::scalar : Kind::any, logic::make(std::move(rows)));
  return kind == ALL_SUBLINK ? logic::negation(result) : result;
}

// Windows and grouped expressions cannot move into the subquery. Null when the operands can.
logic::Expr Reader::read_sublink_in_place(SubLink* node, Scope& scope, const logic::QueryPtr& query) {
  if (!scope.after_grouping && !scope.query->hasWindowFuncs && !scope.query->hasTargetSRFs) return nullptr;
  std::vector<Node*> operands;
  const Oid op = left_operands(node->testexpr, operands);
  if (std::ranges::none_of(operands, is_computed)) return nullptr;
  logic::Node test{.snippet = logic::Snippet::parse("((")};
  for (Node* operand : operands) {
    test.snippet.add(test.args.empty() ? "" : ", ");
    add_argument(test, read_expr(operand, scope));
  }
  test.snippet.add(") " + operator_sql(op));
  test.snippet.add(node->subLinkType == ANY_SUBLINK ? " ANY " : node->subLinkType == ALL_SUBLINK ? " ALL " : " ");
  add_argument(test, logic::subquery(Kind::scalar, query));
  test.snippet.add(")");
  return logic::make(std::move(test));
}

}  // namespace icsimp::reader
