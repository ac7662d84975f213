#include "enforce/direct/direct_plan.h"

#include "pg/nodes.h"

namespace icsimp::enforce {
namespace {

using pg::as_node;
using pg::call;
using pg::items;

bool has_unsupported_node(Node* node, void* context) {
  if (!node) return false;
  if (IsA(node, Aggref)) return castNode(Aggref, node)->aggfnoid != F_COUNT_ || castNode(Aggref, node)->aggfilter;
  return IsA(node, SubPlan) || IsA(node, AlternativeSubPlan) || IsA(node, GroupingFunc) ||
         (IsA(node, Var) && castNode(Var, node)->varattno <= 0) ||
         expression_tree_walker(node, pg::callback(has_unsupported_node), context);
}

bool are_simple(std::initializer_list<void*> exprs) {
  return std::ranges::none_of(exprs, [](void* expr) { return call(has_unsupported_node, as_node(expr), nullptr); });
}

bool are_plain_keys(const List* conditions) {
  return std::ranges::all_of(items<Node>(conditions), [](Node* key) { return IsA(key, OpExpr) || IsA(key, NullTest); });
}

// Every row has the same group key when the scan below fixes the index's leading columns, and these are the key.
bool has_one_group(const Agg* node) {
  if (node->numCols == 0) return true;
  const Plan* below = node->plan.lefttree;
  if (node->aggstrategy != AGG_SORTED || !IsA(below, IndexOnlyScan)) return false;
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

bool is_supported(const Plan* node, const PlannedStmt* plan) {
  if (!node) return true;
  for (const SubPlan* init : items<SubPlan>(node->initPlan)) {
    const bool yields_one_value = init->subLinkType == EXISTS_SUBLINK || init->subLinkType == EXPR_SUBLINK;
    const auto* inner = static_cast<Plan*>(list_nth(plan->subplans, init->plan_id - 1));
    if (!yields_one_value || init->parParam != NIL || !is_supported(inner, plan)) return false;
    // Only a total is sure to have exactly one row.
    if (init->subLinkType == EXPR_SUBLINK &&
        !(IsA(inner, Agg) && castNode(Agg, inner)->aggstrategy == AGG_PLAIN && inner->qual == NIL))
      return false;
  }
  if (!are_simple({node->targetlist, node->qual}) || !is_supported(node->lefttree, plan) ||
      !is_supported(node->righttree, plan)) {
    return false;
  }
  switch (nodeTag(node)) {
    case T_Result:
      return are_simple({castNode(Result, node)->resconstantqual});
    case T_NestLoop: {
      const Join& join = castNode(NestLoop, node)->join;
      return (join.jointype == JOIN_INNER || join.jointype == JOIN_LEFT || join.jointype == JOIN_SEMI ||
              join.jointype == JOIN_ANTI) &&
             are_simple({join.joinqual});
    }
    case T_IndexScan: {
      const auto* scan = castNode(IndexScan, node);
      return scan->indexorderby == NIL && are_plain_keys(scan->indexqual) &&
             are_simple({scan->indexqual, scan->indexqualorig});
    }
    case T_IndexOnlyScan: {
      const auto* scan = castNode(IndexOnlyScan, node);
      // A btree stores a name as a C string, which the executor has to pad.
      const bool has_name = std::ranges::any_of(items<TargetEntry>(scan->indextlist), [](const TargetEntry* column) {
        return call(getBaseType, call(exprType, as_node(column->expr))) == NAMEOID;
      });
      return !has_name && scan->indexorderby == NIL && are_plain_keys(scan->indexqual) && are_simple({scan->indexqual});
    }
    case T_Agg: {
      const auto* total = castNode(Agg, node);
      return total->groupingSets == NIL && total->aggsplit == AGGSPLIT_SIMPLE && total->aggstrategy != AGG_HASHED &&
             has_one_group(total);
    }
    case T_SubqueryScan:
      return is_supported(castNode(SubqueryScan, node)->subplan, plan);
    default:
      return false;
  }
}

}  // namespace

bool is_direct_plan(const PlannedStmt* plan) { return is_supported(plan->planTree, plan); }

}  // namespace icsimp::enforce
