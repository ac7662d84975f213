#include "reader/nodes/spellings.h"

#include "pg/catalog.h"
#include "pg/nodes.h"
#include "pg/settings.h"

extern "C" {
#include <access/stratnum.h>
#include <access/transam.h>
#include <catalog/pg_collation.h>
#include <catalog/pg_language.h>
#include <catalog/pg_proc.h>
#include <optimizer/optimizer.h>
}

namespace icsimp::reader {
namespace {

// Each item repeats the other operand.
constexpr int max_list_length = 16;

Expr* as_expr(void* node) { return static_cast<Expr*>(node); }

Expr* operator_call(Oid op, Oid collation, void* left, void* right) {
  Expr* use = make_opclause(op, get_op_rettype(op), false, as_expr(left), as_expr(right), InvalidOid, collation);
  set_opfuncid(castNode(OpExpr, use));
  return use;
}

Expr* connected(BoolExprType connective, Expr* one, Expr* other) {
  return makeBoolExpr(connective, lappend(lappend(NIL, one), other), -1);
}

Param* placeholder(ParamKind kind, int number, const Node* value) {
  Param* param = pg::parameter_like(number, value);
  param->paramkind = kind;
  return param;
}

Node* replace_tested_value(Node* node, Node* value) {
  if (!node || IsA(node, CaseExpr) || IsA(node, ArrayCoerceExpr)) return node;
  if (IsA(node, CaseTestExpr)) return value;
  return expression_tree_mutator(node, pg::callback(replace_tested_value), value);
}

Node* field_by_field(const RowCompareExpr* test) {
  const bool is_less = pg::strategy_of(test) < BTEqualStrategyNumber;
  Expr* rest = nullptr;
  for (int i = list_length(test->opnos) - 1; i >= 0; --i) {
    const auto compared_by = [&](Oid op) {
      return operator_call(op, list_nth_oid(test->inputcollids, i), list_nth(test->largs, i), list_nth(test->rargs, i));
    };
    const Oid written = list_nth_oid(test->opnos, i);
    if (!rest) {
      rest = compared_by(written);
      continue;
    }
    Oid left = InvalidOid;
    Oid right = InvalidOid;
    op_input_types(written, &left, &right);
    const Oid family = list_nth_oid(test->opfamilies, i);
    const Oid tie = get_opfamily_member(family, left, right, BTEqualStrategyNumber);
    const Oid strict =
        get_opfamily_member(family, left, right, is_less ? BTLessStrategyNumber : BTGreaterStrategyNumber);
    if (!OidIsValid(tie) || !OidIsValid(strict)) return nullptr;
    rest = connected(OR_EXPR, compared_by(strict), connected(AND_EXPR, compared_by(tie), rest));
  }
  return pg::as_node(rest);
}

Node* over_rows_of_array(const ScalarArrayOpExpr* test) {
  auto* array = static_cast<Node*>(lsecond(test->args));
  const ArrayCoerceExpr* cast = IsA(array, ArrayCoerceExpr) ? castNode(ArrayCoerceExpr, array) : nullptr;
  if (cast) array = pg::as_node(cast->arg);
  if (!IsA(array, SubLink) || castNode(SubLink, array)->subLinkType != ARRAY_SUBLINK) return nullptr;
  auto* rows = static_cast<SubLink*>(copyObjectImpl(array));
  const Node* output = pg::as_node(linitial_node(TargetEntry, castNode(Query, rows->subselect)->targetList)->expr);
  // Rows that are arrays themselves are joined into one.
  if (get_element_type(exprType(array)) != exprType(output)) return nullptr;
  Node* member = pg::as_node(placeholder(PARAM_SUBLINK, 1, output));
  if (cast) member = replace_tested_value(pg::as_node(cast->elemexpr), member);
  rows->subLinkType = test->useOr ? ANY_SUBLINK : ALL_SUBLINK;
  rows->testexpr = pg::as_node(operator_call(test->opno, test->inputcollid, linitial(test->args), member));
  return pg::as_node(rows);
}

Expr* small_integer(std::optional<int> value) {
  return as_expr(makeConst(INT4OID, -1, InvalidOid, sizeof(int32), Int32GetDatum(value.value_or(0)), !value, true));
}

// CASE WHEN test THEN number ELSE otherwise END
Expr* number_if(Expr* test, int number, Expr* otherwise) {
  CaseWhen* arm = makeNode(CaseWhen);
  arm->expr = test;
  arm->result = small_integer(number);
  arm->location = -1;
  CaseExpr* choice = makeNode(CaseExpr);
  choice->casetype = INT4OID;
  choice->args = lappend(NIL, arm);
  choice->defresult = otherwise;
  choice->location = -1;
  return &choice->xpr;
}

Node* sum_of_null_tests(const FuncExpr* count) {
  constexpr Oid integer_plus = 551;
  Expr* sum = nullptr;
  for (int i = 0; i < list_length(count->args); ++i) {
    NullTest* test = makeNode(NullTest);
    test->arg = as_expr(list_nth(count->args, i));
    test->nulltesttype = count->funcid == F_NUM_NULLS ? IS_NULL : IS_NOT_NULL;
    test->location = -1;
    Expr* flag = number_if(&test->xpr, 1, small_integer(0));
    sum = sum ? operator_call(integer_plus, InvalidOid, sum, flag) : flag;
  }
  return pg::as_node(sum);
}

Node* flags_as_choices(const FuncExpr* use) {
  if (use->funcid == F_INT4_BOOL) {
    Expr* test = as_expr(linitial(use->args));
    return pg::as_node(number_if(test, 1, number_if(make_notclause(test), 0, small_integer(std::nullopt))));
  }
  const bool counts_nulls = use->funcid == F_NUM_NULLS || use->funcid == F_NUM_NONNULLS;
  return counts_nulls && !use->funcvariadic ? sum_of_null_tests(use) : nullptr;
}

Node* as_truth_test(const CoalesceExpr* given) {
  if (given->coalescetype != BOOLOID || list_length(given->args) != 2 || !IsA(lsecond(given->args), Const))
    return nullptr;
  const Const* otherwise = lsecond_node(Const, given->args);
  if (otherwise->constisnull) return nullptr;
  BooleanTest* test = makeNode(BooleanTest);
  test->arg = as_expr(linitial(given->args));
  test->booltesttype = DatumGetBool(otherwise->constvalue) ? IS_NOT_FALSE : IS_TRUE;
  test->location = -1;
  return pg::as_node(test);
}

bool is_users_sql_function(Oid function) {
  HeapTuple tuple = function < FirstNormalObjectId ? nullptr : SearchSysCache1(PROCOID, ObjectIdGetDatum(function));
  if (!tuple) return false;
  const Oid language = pg::form_of<FormData_pg_proc>(tuple).prolang;
  ReleaseSysCache(tuple);
  return language == SQLlanguageId;
}

// A call that is left could be one of a function that calls itself. The planner's form of COLLATE does not print.
bool resists_inlining(Node* node, void* context) {
  if (!node) return false;
  if (IsA(node, FuncExpr) && is_users_sql_function(castNode(FuncExpr, node)->funcid)) return true;
  if (IsA(node, RelabelType) && exprCollation(node) != exprCollation(pg::as_node(castNode(RelabelType, node)->arg)))
    return true;
  return expression_tree_walker(node, pg::callback(resists_inlining), context);
}

Node* with_arguments(Node* node, List* arguments) {
  if (!node) return nullptr;
  if (IsA(node, Param)) return static_cast<Node*>(list_nth(arguments, castNode(Param, node)->paramid - 1));
  return expression_tree_mutator(node, pg::callback(with_arguments), arguments);
}

// The planner does not repeat a costly argument, so it is shown parameters.
Node* inlined(const FuncExpr* given) {
  // A body that was stored analysed keeps its own collation, but its text would take the argument's.
  if (OidIsValid(given->inputcollid) && given->inputcollid != DEFAULT_COLLATION_OID) return nullptr;
  auto* use = static_cast<FuncExpr*>(copyObjectImpl(given));
  List* arguments = NIL;
  for (int i = 0; i < list_length(use->args); ++i) {
    void*& item = lfirst(list_nth_cell(use->args, i));
    Expr* value = IsA(item, NamedArgExpr) ? castNode(NamedArgExpr, item)->arg : as_expr(item);
    arguments = lappend(arguments, value);
    Param* param = placeholder(PARAM_EXTERN, i + 1, pg::as_node(value));
    if (IsA(item, NamedArgExpr)) {
      castNode(NamedArgExpr, item)->arg = &param->xpr;
    } else {
      item = param;
    }
  }
  Node* body = pg::as_node(expression_planner(&use->xpr));
  return resists_inlining(body, nullptr) ? nullptr : with_arguments(body, arguments);
}

}  // namespace

Node* plainer_spelling(Node* node) {
  if (IsA(node, RowCompareExpr)) return pg::call(field_by_field, castNode(RowCompareExpr, node));
  if (IsA(node, ScalarArrayOpExpr)) return pg::call(over_rows_of_array, castNode(ScalarArrayOpExpr, node));
  if (IsA(node, CoalesceExpr)) return pg::call(as_truth_test, castNode(CoalesceExpr, node));
  if (!IsA(node, FuncExpr) || castNode(FuncExpr, node)->funcretset) return nullptr;
  const FuncExpr* use = castNode(FuncExpr, node);
  if (!pg::call(is_users_sql_function, use->funcid)) return pg::call(flags_as_choices, use);
  Node* body = nullptr;
  pg::with_hidden_search_path([&] { body = pg::call(inlined, use); });
  return body;
}

std::vector<Node*> items_of_short_list(const ScalarArrayOpExpr* test) {
  auto* list = static_cast<Node*>(lsecond(test->args));
  if (!IsA(list, ArrayExpr) || castNode(ArrayExpr, list)->multidims) return {};
  const List* items = castNode(ArrayExpr, list)->elements;
  return pg::items<Node>(list_length(items) <= max_list_length ? items : NIL);
}

Node* compared_one_by_one(const ScalarArrayOpExpr* test) {
  List* comparisons = NIL;
  for (Node* item : items_of_short_list(test)) {
    Expr* comparison = pg::call(operator_call, test->opno, test->inputcollid, linitial(test->args), item);
    comparisons = pg::call(lappend, comparisons, comparison);
  }
  return pg::as_node(pg::call(makeBoolExpr, test->useOr ? OR_EXPR : AND_EXPR, comparisons, -1));
}

List* operands_of_chain(const BoolExpr* chain) {
  List* later = NIL;
  for (;; chain = linitial_node(BoolExpr, chain->args)) {
    const auto* first = static_cast<const Node*>(linitial(chain->args));
    if (chain->boolop == NOT_EXPR || !IsA(first, BoolExpr) || castNode(BoolExpr, first)->boolop != chain->boolop)
      return list_concat_copy(chain->args, later);
    for (int i = list_length(chain->args) - 1; i > 0; --i) later = lcons(list_nth(chain->args, i), later);
  }
}

Node* with_tested_value(Node* node, Node* value) { return pg::call(replace_tested_value, node, value); }

}  // namespace icsimp::reader
