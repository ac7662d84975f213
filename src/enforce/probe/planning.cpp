#include "enforce/probe/planning.h"

#include "enforce/log/options.h"
#include "enforce/probe/care.h"
#include "enforce/probe/careful_query.h"
#include "enforce/probe/partition_locks.h"
#include "pg/catalog.h"
#include "pg/nodes.h"
#include "reader/analyse.h"

extern "C" {
#include <catalog/pg_am.h>
#include <jit/jit.h>
#include <optimizer/clauses.h>
#include <optimizer/cost.h>
#include <optimizer/optimizer.h>
#include <optimizer/planmain.h>
#include <optimizer/planner.h>
#include <parser/parsetree.h>
}

namespace icsimp::enforce {
namespace {

using pg::call;
using pg::items;

// Sets planner variables directly, which is far cheaper than SET.
class PlannerOverrides {
 public:
  PlannerOverrides() = default;
  PlannerOverrides(const PlannerOverrides&) = delete;
  PlannerOverrides& operator=(const PlannerOverrides&) = delete;
  ~PlannerOverrides() {
    random_page_cost = saved_page_cost_;
    recursive_worktable_factor = saved_worktable_factor_;
    for (const auto& [variable, value] : saved_) *variable = value;
  }

  void set(std::initializer_list<bool*> variables, bool value) {
    for (bool* variable : variables) saved_.emplace_back(variable, std::exchange(*variable, value));
  }

 private:
  std::vector<std::pair<bool*, bool>> saved_;
  double saved_page_cost_ = random_page_cost;
  double saved_worktable_factor_ = recursive_worktable_factor;
};

enum class Access { index_scans, any_index, any };

PlannedStmt* plan_with(const Query* query, const std::string& sql, Access access) {
  PlannerOverrides overrides;
  overrides.set({&enable_indexscan, &enable_indexonlyscan, &enable_nestloop, &enable_sort, &enable_hashagg}, true);
  overrides.set({&enable_seqscan, &enable_hashjoin, &enable_mergejoin, &enable_material, &enable_memoize},
                access == Access::any);
  overrides.set({&enable_bitmapscan}, access != Access::index_scans);
  overrides.set({&jit_enabled}, false);
  if (access != Access::any) {
    // The pages near a change are mostly cached, and a walk from one row stays narrow.
    random_page_cost = seq_page_cost;
    recursive_worktable_factor = 0.001;
  }
  count(Counter::plans);
  lock_all_partitions();
  // Not standard_planner: the hooks that Citus has within it rely on its hook around it.
  return call(planner, pg::copy(query), sql.c_str(), 0, nullptr);
}

// In an index condition, the operand that is not a constant comes from the change.
Extent extent_of(Oid index_id, const List* conditions) {
  const pg::OpenRelation index(index_id, AccessShareLock);
  if (index->rd_rel->relam != BTREE_AM_OID) return conditions == NIL ? Extent::whole : Extent::key;
  bool leads = false;
  bool has_key = false;
  for (Node* condition : items<Node>(conditions)) {
    const List* vars = call(pull_var_clause, condition, 0);
    const int column = vars == NIL ? 0 : static_cast<const Var*>(linitial(vars))->varattno;
    leads = leads || column == 1;
    if (column == 0 || !IsA(condition, OpExpr)) continue;
    const auto* test = castNode(OpExpr, condition);
    has_key = has_key ||
              (!IsA(lsecond(test->args), Const) &&
               call(get_op_opfamily_strategy, test->opno, index->rd_opfamily[column - 1]) == BTEqualStrategyNumber);
  }
  return !leads ? Extent::whole : has_key ? Extent::key : Extent::range;
}

void add_read(const Plan* node, const PlannedStmt* plan, std::vector<TableRead>& found) {
  const auto add = [&](Oid index, const List* conditions) {
    found.push_back({rt_fetch(reinterpret_cast<const Scan*>(node)->scanrelid, plan->rtable),
                     OidIsValid(index) ? extent_of(index, conditions) : Extent::whole, index});
  };
  if (IsA(node, SeqScan)) add(InvalidOid, NIL);
  if (IsA(node, IndexScan)) add(castNode(IndexScan, node)->indexid, castNode(IndexScan, node)->indexqual);
  if (IsA(node, IndexOnlyScan)) add(castNode(IndexOnlyScan, node)->indexid, castNode(IndexOnlyScan, node)->indexqual);
  if (IsA(node, BitmapIndexScan))
    add(castNode(BitmapIndexScan, node)->indexid, castNode(BitmapIndexScan, node)->indexqual);
}

// Such as EXISTS (SELECT FROM t), which stops at the first row.
bool wants_any_row(const Plan* subplan) {
  return subplan && subplan->targetlist == NIL && subplan->qual == NIL && !subplan->lefttree;
}

void for_each_node(Plan* node, const std::function<void(Plan*)>& action) {
  if (!node) return;
  action(node);
  if (IsA(node, SubqueryScan)) for_each_node(castNode(SubqueryScan, node)->subplan, action);
  for (Plan* member : items<Plan>(members_of(node))) for_each_node(member, action);
  for_each_node(node->lefttree, action);
  for_each_node(node->righttree, action);
}

void for_each_node(const PlannedStmt* plan, const std::function<void(Plan*)>& action) {
  for_each_node(plan->planTree, action);
  for (Plan* subplan : items<Plan>(plan->subplans)) for_each_node(subplan, action);
}

bool has_node(const PlannedStmt* plan, const std::function<bool(const Plan*)>& test) {
  bool found = false;
  for_each_node(plan, [&](const Plan* node) { found = found || test(node); });
  return found;
}

// The planner has had to use what it was told to avoid.
bool has_disabled_node(const PlannedStmt* plan) {
#if PG_VERSION_NUM < 180000
  return plan->planTree->total_cost >= disable_cost;
#else
  return has_node(plan, [](const Plan* node) { return node->disabled_nodes > 0; });
#endif
}

bool is_gin(Oid index) {
  return OidIsValid(index) && pg::OpenRelation(index, AccessShareLock)->rd_rel->relam == GIN_AM_OID;
}

bool uses_gin(const PlannedStmt* plan) { return std::ranges::any_of(reads_of(plan), is_gin, &TableRead::index); }

// Only a bitmap scan can use a GIN index. That is worth a second plan where the first expects to read many rows.
bool may_gain_by_gin(const PlannedStmt* plan) {
  constexpr double cost_of_few_rows = 10;
  return plan->planTree->total_cost > cost_of_few_rows &&
         std::ranges::any_of(reads_of(plan), [](const TableRead& read) {
           const pg::OpenRelation table(read.table->relid, NoLock);
           return std::ranges::any_of(pg::oids(call(RelationGetIndexList, table.get())), is_gin);
         });
}

// The planner takes a bound such as id < $1 for a third of the table, and may read all that to thin out what a GIN or
// GiST index has found. Testing those few rows is cheaper.
void drop_wide_bitmaps(Plan* node) {
  if (!IsA(node, BitmapHeapScan) || !IsA(node->lefttree, BitmapAnd)) return;
  List* conditions = castNode(BitmapHeapScan, node)->bitmapqualorig;
  auto* both = castNode(BitmapAnd, node->lefttree);
  const std::vector<Plan*> parts = items<Plan>(both->bitmapplans);
  const auto search = std::ranges::find_if(parts, [](const Plan* part) {
    return IsA(part, BitmapIndexScan) &&
           pg::OpenRelation(castNode(BitmapIndexScan, part)->indexid, AccessShareLock)->rd_rel->relam != BTREE_AM_OID;
  });
  const auto is_key = [](const Plan* part) {
    const auto* scan = reinterpret_cast<const BitmapIndexScan*>(part);
    return !IsA(part, BitmapIndexScan) || extent_of(scan->indexid, scan->indexqual) == Extent::key;
  };
  if (search == parts.end() || std::ranges::all_of(parts, is_key) || call(contain_subplans, pg::as_node(conditions)))
    return;
  both->bitmapplans = NIL;
  for (Plan* part : parts) {
    if (is_key(part)) both->bitmapplans = call(lappend, both->bitmapplans, part);
  }
  node->qual = call(list_concat, pg::copy(conditions), node->qual);
}

bool has_parameter(Node* node, void* context) {
  return node && (IsA(node, Param) || expression_tree_walker(node, pg::callback(has_parameter), context));
}

bool reads_subquery(Node* node, void* context) {
  if (!node) return false;
  return IsA(node, SubPlan) || (IsA(node, Param) && castNode(Param, node)->paramkind == PARAM_EXEC) ||
         expression_tree_walker(node, pg::callback(reads_subquery), context);
}

void put_last(List* list, const std::function<bool(Node*)>& is_late) {
  std::vector<Node*> conditions = items<Node>(list);
  std::stable_partition(conditions.begin(), conditions.end(), std::not_fn(is_late));
  for (int i = 0; i < list_length(list); ++i) lfirst(list_nth_cell(list, i)) = conditions[static_cast<std::size_t>(i)];
}

// In the rule, a table's own conditions come before its joins and subqueries, and may be what makes them safe. With the
// changed row as parameters they all look alike to the planner, which orders them by cost.
void put_guards_first(Plan* node) {
  put_last(node->qual, [](Node* condition) {
    return call(contain_subplans, condition) ||
           (call(has_parameter, condition, nullptr) && call(contain_leaked_vars, condition));
  });
  if (!IsA(node, Result)) return;
  put_last(reinterpret_cast<List*>(castNode(Result, node)->resconstantqual),
           [](Node* condition) { return call(reads_subquery, condition, nullptr); });
}

}  // namespace

const List* members_of(const Plan* node) {
  switch (nodeTag(node)) {
    case T_Append:
      return castNode(Append, node)->appendplans;
    case T_MergeAppend:
      return castNode(MergeAppend, node)->mergeplans;
    case T_BitmapAnd:
      return castNode(BitmapAnd, node)->bitmapplans;
    case T_BitmapOr:
      return castNode(BitmapOr, node)->bitmapplans;
    default:
      return NIL;
  }
}

Query* analyse_test(const std::string& sql, const Types& parameters) {
  Query* query = reader::analyse(sql, parameters);
  return is_careful() ? careful_query(query) : query;
}

PlannedStmt* plan(const std::string& sql, const Types& parameters, Reach reach) {
  return plan(analyse_test(sql, parameters), sql, parameters.empty(), reach);
}

PlannedStmt* plan(const Query* query, const std::string& sql, bool is_dry_run, Reach reach) {
  if (reach == Reach::indexes_at_any_cost) return plan_with(query, sql, Access::any_index);
  PlannedStmt* best = nullptr;
  Extent narrowest = Extent::whole;
  for (const Access access : {Access::index_scans, Access::any_index}) {
    if (reach != Reach::near_change || (narrowest == Extent::key && !may_gain_by_gin(best))) break;
    PlannedStmt* planned = plan_with(query, sql, access);
    for_each_node(planned, drop_wide_bitmaps);
    const Cost cost = planned->planTree->total_cost;
    // A dry run has the change's values as constants, so its keys look like ranges, but its estimates are good.
    const bool wins_tie = (is_dry_run || uses_gin(planned)) && best && widest_read(planned) == narrowest &&
                          cost < best->planTree->total_cost;
    if (has_disabled_node(planned) || (widest_read(planned) >= narrowest && !wins_tie)) continue;
    best = planned;
    narrowest = widest_read(planned);
  }
  if (!best) best = plan_with(query, sql, Access::any);
  for_each_node(best, put_guards_first);
  return best;
}

std::vector<TableRead> reads_of(const PlannedStmt* plan) {
  std::vector<TableRead> found;
  const auto add = [&](const Plan* node) { add_read(node, plan, found); };
  for_each_node(plan->planTree, add);
  for (Plan* subplan : items<Plan>(plan->subplans)) {
    if (!wants_any_row(subplan)) for_each_node(subplan, add);
  }
  return found;
}

bool tests_pairs(const PlannedStmt* plan) {
  return has_node(plan, [](const Plan* node) {
    if (!IsA(node, NestLoop) && !IsA(node, HashJoin) && !IsA(node, MergeJoin)) return false;
    const auto* join = reinterpret_cast<const Join*>(node);
    return !join->inner_unique && (IsA(node, NestLoop) || join->joinqual != NIL);
  });
}

bool passes_rows_straight_on(const PlannedStmt* plan) {
  return !has_node(plan, [](const Plan* node) {
    return node->qual != NIL || IsA(node, Agg) || IsA(node, Sort) || IsA(node, BitmapHeapScan);
  });
}

bool filters_by_equality(const PlannedStmt* plan) {
  return has_node(plan, [](const Plan* node) {
    return std::ranges::any_of(items<Node>(node->qual), [](Node* condition) {
      return IsA(condition, OpExpr) && call(get_mergejoin_opfamilies, castNode(OpExpr, condition)->opno) != NIL &&
             call(has_parameter, condition, nullptr);
    });
  });
}

Extent widest_read(const PlannedStmt* plan) {
  Extent widest = Extent::key;
  for (const TableRead& read : reads_of(plan)) widest = std::max(widest, read.extent);
  return widest;
}

}  // namespace icsimp::enforce
