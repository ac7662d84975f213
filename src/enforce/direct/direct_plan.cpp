#include "enforce/direct/direct_plan.h"

#include "pg/nodes.h"

namespace icsimp::enforce {
namespace {

using pg::as_node;
using pg::call;
using pg::items;

// What the expressions of a plan node may read, besides its rows and the caller's parameters.
struct Scope {
  const PlannedStmt* plan;
  std::set<int> set_parameters;  // by the nested loops and init plans above
  bool has_count;
};

bool is_plain_count(const Aggref* total) {
  return total->aggfnoid == F_COUNT_ && total->aggfilter == nullptr && total->aggdistinct == NIL &&
         total->aggorder == NIL && total->agglevelsup == 0 && total->aggsplit == AGGSPLIT_SIMPLE;
}

// A node must need no PlanState, and must stay valid once compiled. A domain's checks, for one, may be altered.
bool is_supported_node(Node* node, const Scope& scope) {
  switch (nodeTag(node)) {
    case T_Var:
      return castNode(Var, node)->varattno > 0;
    case T_Param: {
      const auto* parameter = castNode(Param, node);
      return parameter->paramkind == PARAM_EXTERN ||
             (parameter->paramkind == PARAM_EXEC && scope.set_parameters.contains(parameter->paramid));
    }
    case T_Aggref:
      return scope.has_count && is_plain_count(castNode(Aggref, node));
    case T_ArrayCoerceExpr:
    case T_ArrayExpr:
    case T_BoolExpr:
    case T_BooleanTest:
    case T_CaseExpr:
    case T_CaseTestExpr:
    case T_CoalesceExpr:
    case T_CoerceViaIO:
    case T_Const:
    case T_DistinctExpr:
    case T_FieldSelect:
    case T_FuncExpr:
    case T_List:
    case T_MinMaxExpr:
    case T_NullIfExpr:
    case T_NullTest:
    case T_OpExpr:
    case T_RelabelType:
    case T_RowCompareExpr:
    case T_RowExpr:
    case T_SQLValueFunction:
    case T_ScalarArrayOpExpr:
    case T_SubscriptingRef:
    case T_TargetEntry:
      return true;
    default:
      return false;
  }
}

bool has_unsupported_node(Node* node, Scope* scope) {
  return node &&
         (!is_supported_node(node, *scope) || expression_tree_walker(node, pg::callback(has_unsupported_node), scope));
}

bool are_simple(std::initializer_list<void*> exprs, Scope& scope) {
  return std::ranges::none_of(exprs, [&](void* expr) { return call(has_unsupported_node, as_node(expr), &scope); });
}

template <typename SomeIndexScan>
bool is_plain_scan(const SomeIndexScan* scan, List* recheck, Scope& scope) {
  const auto is_plain_key = [](Node* key) { return IsA(key, OpExpr) || IsA(key, NullTest); };
  return scan->indexorderby == NIL && !ScanDirectionIsBackward(scan->indexorderdir) &&
         std::ranges::all_of(items<Node>(scan->indexqual), is_plain_key) &&
         are_simple({scan->indexqual, recheck}, scope);
}

// A btree stores a name as a C string, which the executor has to pad.
bool returns_name(const IndexOnlyScan* scan) {
  return std::ranges::any_of(items<TargetEntry>(scan->indextlist), [](const TargetEntry* column) {
    return call(getBaseType, call(exprType, as_node(column->expr))) == NAMEOID;
  });
}

// Every row has the same group key when the scan below fixes the index's leading columns, and these are the key.
bool has_one_group(const Agg* node) {
  if (node->numCols == 0) return true;
  const Plan* below = node->plan.lefttree;
  if (!IsA(below, IndexOnlyScan)) return false;
  const auto* scan = castNode(IndexOnlyScan, below);
  for (int i = 0; i < node->numCols; ++i) {
    const Expr* key = items<TargetEntry>(below->targetlist).at(static_cast<std::size_t>(node->grpColIdx[i]) - 1)->expr;
    const bool is_fixed = std::ranges::any_of(items<Node>(scan->indexqual), [&](Node* condition) {
      if (!IsA(condition, OpExpr)) return false;
      const auto* test = castNode(OpExpr, condition);
      return test->opno == node->grpOperators[i] && test->inputcollid == node->grpCollations[i] &&
             call(equal, linitial(test->args), key);
    });
    if (!is_fixed) return false;
  }
  return true;
}

bool is_supported(const Plan* node, Scope scope);

bool is_supported_init_plan(const SubPlan* init, const Scope& scope) {
  const auto* inner = static_cast<Plan*>(list_nth(scope.plan->subplans, init->plan_id - 1));
  if (init->parParam != NIL || list_length(init->setParam) != 1 || !is_supported(inner, scope)) return false;
  const bool has_exactly_one_row =
      IsA(inner, Agg) && castNode(Agg, inner)->aggstrategy == AGG_PLAIN && inner->qual == NIL;
  return init->subLinkType == EXISTS_SUBLINK || (init->subLinkType == EXPR_SUBLINK && has_exactly_one_row);
}

bool is_supported_loop(const NestLoop* loop, Scope scope) {
  const Join& join = loop->join;
  const bool is_known_type = join.jointype == JOIN_INNER || join.jointype == JOIN_LEFT || join.jointype == JOIN_SEMI ||
                             join.jointype == JOIN_ANTI;
  if (!is_known_type || !are_simple({join.joinqual}, scope) || !is_supported(join.plan.lefttree, scope)) return false;
  for (const NestLoopParam* passed : items<NestLoopParam>(loop->nestParams)) {
    if (!IsA(passed->paramval, Var) || passed->paramval->varattno <= 0) return false;
    scope.set_parameters.insert(passed->paramno);
  }
  return is_supported(join.plan.righttree, scope);
}

// An init plan is forgotten whenever its node starts again, and a loop starts all of its inner side again for each
// outer row. So whatever is in scope is up to date.
bool is_supported(const Plan* node, Scope scope) {
  if (node->parallel_aware || node->async_capable) return false;
  for (const SubPlan* init : items<SubPlan>(node->initPlan)) {
    if (!is_supported_init_plan(init, scope)) return false;
    scope.set_parameters.insert(linitial_int(init->setParam));
  }
  scope.has_count = IsA(node, Agg);
  if (!are_simple({node->targetlist, node->qual}, scope)) return false;
  switch (nodeTag(node)) {
    case T_Result:
      return node->qual == NIL && are_simple({castNode(Result, node)->resconstantqual}, scope) &&
             (!node->lefttree || is_supported(node->lefttree, scope));
    case T_NestLoop:
      return is_supported_loop(castNode(NestLoop, node), scope);
    case T_IndexScan:
      return is_plain_scan(castNode(IndexScan, node), castNode(IndexScan, node)->indexqualorig, scope);
    case T_IndexOnlyScan: {
      const auto* scan = castNode(IndexOnlyScan, node);
      return is_plain_scan(scan, scan->recheckqual, scope) && !returns_name(scan);
    }
    case T_Agg: {
      const auto* total = castNode(Agg, node);
      return (total->aggstrategy == AGG_PLAIN || total->aggstrategy == AGG_SORTED) && total->groupingSets == NIL &&
             total->aggsplit == AGGSPLIT_SIMPLE && has_one_group(total) && is_supported(node->lefttree, scope);
    }
    case T_SubqueryScan:
      return is_supported(castNode(SubqueryScan, node)->subplan, scope);
    default:
      return false;
  }
}

}  // namespace

bool is_direct_plan(const PlannedStmt* plan) {
  return plan->commandType == CMD_SELECT && plan->rowMarks == NIL && !plan->hasModifyingCTE &&
         !plan->parallelModeNeeded && is_supported(plan->planTree, {plan, {}, false});
}

}  // namespace icsimp::enforce
