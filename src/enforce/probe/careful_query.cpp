// All but the last function run inside pg::call.
#include "enforce/probe/careful_query.h"

#include "pg/catalog.h"
#include "pg/nodes.h"
#include "reader/nodes/failures.h"

extern "C" {
#include <funcapi.h>
#include <optimizer/optimizer.h>
#include <rewrite/rewriteManip.h>
}

namespace icsimp::enforce {
namespace {

using pg::as_node;

struct Rewriting {
  Oid attempt;
  Oid fails;
  List* group_keys = NIL;  // of the query at hand
};

// The parts of an expression that become the parameters of its attempt.
struct Parts {
  Node* root;
  bool takes_operands;  // and not only what the expression reads
  List* group_keys = NIL;
  List* values = NIL;
  Index depth = 0;
};

bool is_input(Node* node, Index depth) {
  switch (nodeTag(node)) {
    case T_Var:
      return castNode(Var, node)->varlevelsup >= depth;
    case T_Aggref:
      return castNode(Aggref, node)->agglevelsup >= depth;
    case T_GroupingFunc:
      return castNode(GroupingFunc, node)->agglevelsup >= depth;
    case T_Param:
      return depth == 0 || castNode(Param, node)->paramkind == PARAM_EXTERN;
    case T_WindowFunc:
    case T_SubLink:
      return depth == 0;
    default:
      return false;
  }
}

Node* parameter_for(Node* node, Parts* parts) {
  auto* value = static_cast<Node*>(copyObjectImpl(node));
  if (parts->depth > 0) IncrementVarSublevelsUp(value, -static_cast<int>(parts->depth), static_cast<int>(parts->depth));
  int position = 0;
  while (position < list_length(parts->values) && !equal(list_nth(parts->values, position), value)) ++position;
  if (position == list_length(parts->values)) parts->values = lappend(parts->values, value);
  return as_node(pg::parameter_like(position + 1, node));
}

Node* take_parts(Node* node, Parts* parts) {
  if (!node) return nullptr;
  if (IsA(node, Query)) {
    ++parts->depth;
    Query* copy = query_tree_mutator(castNode(Query, node), pg::callback(take_parts), parts, 0);
    --parts->depth;
    return as_node(copy);
  }
  const bool is_frame = node == parts->root || IsA(node, List) || IsA(node, NamedArgExpr) || IsA(node, Const);
  if (!is_frame && (parts->takes_operands || is_input(node, parts->depth) ||
                    (parts->depth == 0 && list_member(parts->group_keys, node)))) {
    return parameter_for(node, parts);
  }
  return expression_tree_mutator(node, pg::callback(take_parts), parts);
}

bool reads_data(Node* node, void* context) {
  return node && (is_input(node, 0) || IsA(node, CaseTestExpr) ||
                  expression_tree_walker(node, pg::callback(reads_data), context));
}

Query* select_from(List* targets, RangeTblEntry* source) {
  Query* query = makeNode(Query);
  query->commandType = CMD_SELECT;
  query->canSetTag = true;
  query->targetList = targets;
  query->hasSubLinks = checkExprHasSubLink(as_node(targets));
  RangeTblRef* reference = makeNode(RangeTblRef);
  reference->rtindex = 1;
  if (source) query->rtable = lappend(NIL, source);
  query->jointree = makeFromExpr(source ? lappend(NIL, reference) : NIL, nullptr);
  return query;
}

// Gives the value of `expr`, which `body` stands for, or tells whether it fails.
Node* attempt(Node* expr, Node* body, List* values, bool asks_failure, const Rewriting* rewriting) {
  if (list_length(values) + 2 > FUNC_MAX_ARGS) return asks_failure ? makeBoolConst(false, false) : expr;
  if (IsA(body, SubLink))
    body =
        as_node(select_from(lappend(NIL, makeTargetEntry(reinterpret_cast<Expr*>(body), 1, nullptr, false)), nullptr));
  Const* text = makeConst(TEXTOID, -1, InvalidOid, -1, CStringGetTextDatum(nodeToString(body)), false, false);
  List* args = lcons(text, lcons(makeBoolConst(asks_failure, false), values));
  const Oid type = asks_failure ? BOOLOID : exprType(expr);
  const Oid collation = asks_failure ? InvalidOid : exprCollation(expr);
  Node* call = as_node(makeFuncExpr(rewriting->attempt, type, args, collation, InvalidOid, COERCE_EXPLICIT_CALL));
  return asks_failure ? call
                      : applyRelabelType(call, type, exprTypmod(expr), collation, COERCE_IMPLICIT_CAST, -1, false);
}

// Where an expression was written must not tell it from an equal one.
Node* without_locations(Node* body) { return static_cast<Node*>(stringToNode(nodeToString(body))); }

Node* attempt_node(Node* expr, bool asks_failure, const Rewriting* rewriting) {
  Parts parts{expr, !IsA(expr, SubLink)};
  Node* body = without_locations(take_parts(expr, &parts));
  return attempt(expr, body, parts.values, asks_failure, rewriting);
}

Node* rewrite(Node* node, Rewriting* rewriting);

Node* rewrite_inside(Node* node, Rewriting* rewriting) {
  return expression_tree_mutator(node, pg::callback(rewrite), rewriting);
}

// An ARRAY subquery stands for a set-returning function, and is taken as it is.
Node* failure_of(Node* expr, Rewriting* rewriting) {
  if (IsA(expr, SubLink)) {
    const bool is_set = castNode(SubLink, expr)->subLinkType == ARRAY_SUBLINK;
    return attempt_node(is_set ? expr : rewrite_inside(expr, rewriting), true, rewriting);
  }
  if (is_input(expr, 0)) return makeBoolConst(false, false);
  Parts parts{expr, false, rewriting->group_keys};
  Node* body = without_locations(take_parts(expr, &parts));
  return attempt(expr, body, reinterpret_cast<List*>(rewrite(as_node(parts.values), rewriting)), true, rewriting);
}

// A function that returns rows cannot be attempted in its place. Where it would fail, it gets NULL arguments.
Node* with_harmless_arguments(const RangeTblFunction* function, const Rewriting* rewriting) {
  Node* call = function->funcexpr;
  if (!IsA(call, FuncExpr) || !reader::may_fail_itself(call) || !reads_data(call, nullptr)) return call;
  Parts parts{call, true};
  auto* trial = static_cast<RangeTblFunction*>(copyObjectImpl(function));
  trial->funcexpr = take_parts(call, &parts);
  RangeTblEntry* source = makeNode(RangeTblEntry);
  source->rtekind = RTE_FUNCTION;
  source->functions = lappend(NIL, trial);
  source->eref = makeAlias("trial", NIL);
  for (int i = 0; i < trial->funccolcount; ++i)
    source->eref->colnames = lappend(source->eref->colnames, makeString(pstrdup("c")));
  Node* failure = attempt(call, without_locations(as_node(select_from(NIL, source))), parts.values, true, rewriting);

  List* args = castNode(FuncExpr, call)->args;
  for (int i = 0; i < list_length(args); ++i) {
    auto** arg = reinterpret_cast<Node**>(&lfirst(list_nth_cell(args, i)));
    if (IsA(*arg, NamedArgExpr)) arg = reinterpret_cast<Node**>(&castNode(NamedArgExpr, *arg)->arg);
    if (IsA(*arg, Const)) continue;
    CaseWhen* arm = makeNode(CaseWhen);
    arm->expr = static_cast<Expr*>(copyObjectImpl(failure));
    arm->result = reinterpret_cast<Expr*>(makeNullConst(exprType(*arg), exprTypmod(*arg), exprCollation(*arg)));
    CaseExpr* choice = makeNode(CaseExpr);
    choice->casetype = exprType(*arg);
    choice->casecollid = exprCollation(*arg);
    choice->args = lappend(NIL, arm);
    choice->defresult = reinterpret_cast<Expr*>(*arg);
    *arg = as_node(choice);
  }
  return call;
}

Node* harmless_set(Node* call, const Rewriting* rewriting) {
  TupleDesc columns = nullptr;
  if (get_expr_result_type(call, nullptr, &columns) == TYPEFUNC_RECORD) return call;
  RangeTblFunction* function = makeNode(RangeTblFunction);
  function->funcexpr = call;
  function->funccolcount = columns ? columns->natts : 1;
  return with_harmless_arguments(function, rewriting);
}

bool may_have_second_row(Node* node) {
  if (!IsA(node, SubLink) || castNode(SubLink, node)->subLinkType != EXPR_SUBLINK) return false;
  const Query* query = castNode(Query, castNode(SubLink, node)->subselect);
  const bool is_one_group = query->groupClause == NIL && query->groupingSets == NIL && query->hasAggs;
  return query->hasTargetSRFs || !(is_one_group || query->rtable == NIL);
}

Node* rewrite(Node* node, Rewriting* rewriting) {
  if (!node) return nullptr;
  if (IsA(node, Query)) {
    Query* query = castNode(Query, node);
    Rewriting inner{rewriting->attempt, rewriting->fails,
                    get_sortgrouplist_exprs(query->groupClause, query->targetList)};
    return as_node(query_tree_mutator(query, pg::callback(rewrite), &inner, 0));
  }
  if (IsA(node, RangeTblFunction)) {
    auto* function = static_cast<RangeTblFunction*>(copyObjectImpl(node));
    function->funcexpr = rewrite_inside(function->funcexpr, rewriting);
    function->funcexpr = with_harmless_arguments(function, rewriting);
    return as_node(function);
  }
  const FuncExpr* function = IsA(node, FuncExpr) ? castNode(FuncExpr, node) : nullptr;
  if (function && function->funcid == rewriting->fails)
    return failure_of(static_cast<Node*>(linitial(function->args)), rewriting);
  Node* copy = rewrite_inside(node, rewriting);
  if (function && function->funcretset) return harmless_set(copy, rewriting);
  if (IsA(node, OpExpr) && castNode(OpExpr, node)->opretset) return copy;
  // What fails whatever the data is a fault of the rule.
  const bool may_fail = may_have_second_row(node) || (reader::may_fail_itself(node) && reads_data(node, nullptr));
  return may_fail ? attempt_node(copy, false, rewriting) : copy;
}

}  // namespace

Query* careful_query(Query* query) {
  Rewriting rewriting{pg::extension_function("attempt", INTERNALOID), pg::extension_function("fails", ANYOID)};
  return castNode(Query, pg::call(rewrite, as_node(query), &rewriting));
}

}  // namespace icsimp::enforce
