#include "enforce/planning.h"

#include "enforce/options.h"
#include "pg/catalog.h"
#include "pg/nodes.h"
#include "pg/settings.h"

extern "C" {
#include <catalog/pg_am.h>
#include <jit/jit.h>
#include <optimizer/cost.h>
#include <optimizer/optimizer.h>
#include <optimizer/planmain.h>
#include <optimizer/planner.h>
#include <parser/parse_node.h>
#include <parser/parsetree.h>
#include <tcop/tcopprot.h>
}

namespace icsimp::enforce {
namespace {

using pg::call;
using pg::items;

Node* resolve_parameter(ParseState* state, ParamRef* reference) {
  const Types& types = *static_cast<const Types*>(state->p_ref_hook_state);
  if (reference->number < 1 || static_cast<std::size_t>(reference->number) > types.size()) return nullptr;
  const logic::Type& type = *types[static_cast<std::size_t>(reference->number) - 1];
  Param* parameter = makeNode(Param);
  parameter->paramkind = PARAM_EXTERN;
  parameter->paramid = reference->number;
  parameter->paramtype = type.id;
  parameter->paramtypmod = -1;
  parameter->paramcollid = type.collation;
  parameter->location = reference->location;
  return pg::as_node(parameter);
}

void set_up_parser(ParseState* state, void* types) {
  state->p_paramref_hook = resolve_parameter;
  state->p_ref_hook_state = types;
}

// Sets planner variables directly, which is far cheaper than SET.
class PlannerOverrides {
 public:
  PlannerOverrides() = default;
  PlannerOverrides(const PlannerOverrides&) = delete;
  PlannerOverrides& operator=(const PlannerOverrides&) = delete;
  ~PlannerOverrides() {
    for (const auto& [variable, value] : saved_) *variable = value;
  }

  void set(std::initializer_list<bool*> variables, bool value) {
    for (bool* variable : variables) saved_.emplace_back(variable, std::exchange(*variable, value));
  }

 private:
  std::vector<std::pair<bool*, bool>> saved_;
};

enum class Access { index_scans, any_index, any };

PlannedStmt* plan_with(const Query* query, const std::string& sql, Access access) {
  PlannerOverrides overrides;
  overrides.set({&enable_indexscan, &enable_indexonlyscan, &enable_nestloop, &enable_sort, &enable_hashagg}, true);
  overrides.set({&enable_seqscan, &enable_hashjoin, &enable_mergejoin, &enable_material, &enable_memoize},
                access == Access::any);
  overrides.set({&enable_bitmapscan}, access != Access::index_scans);
  overrides.set({&jit_enabled}, false);
  count(Counter::plans);
  return call(standard_planner, pg::copy(query), sql.c_str(), 0, nullptr);
}

bool has_leading_key(Oid index, const List* conditions) {
  if (pg::OpenRelation(index, AccessShareLock)->rd_rel->relam != BTREE_AM_OID) return conditions != NIL;
  return std::ranges::any_of(items<Node>(conditions), [](Node* condition) {
    const List* vars = call(pull_var_clause, condition, 0);
    return vars != NIL && static_cast<const Var*>(linitial(vars))->varattno == 1;
  });
}

bool reads_whole_table(const Plan* node) {
  switch (nodeTag(node)) {
    case T_SeqScan:
      return true;
    case T_IndexScan:
      return !has_leading_key(castNode(IndexScan, node)->indexid, castNode(IndexScan, node)->indexqual);
    case T_IndexOnlyScan:
      return !has_leading_key(castNode(IndexOnlyScan, node)->indexid, castNode(IndexOnlyScan, node)->indexqual);
    case T_BitmapIndexScan:
      return !has_leading_key(castNode(BitmapIndexScan, node)->indexid, castNode(BitmapIndexScan, node)->indexqual);
    default:
      return false;
  }
}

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

void find_whole_scans(const Plan* node, const PlannedStmt* plan, std::vector<const RangeTblEntry*>& found) {
  if (!node) return;
  if (reads_whole_table(node)) found.push_back(rt_fetch(reinterpret_cast<const Scan*>(node)->scanrelid, plan->rtable));
  if (IsA(node, SubqueryScan)) find_whole_scans(castNode(SubqueryScan, node)->subplan, plan, found);
  for (const Plan* member : items<Plan>(members_of(node))) find_whole_scans(member, plan, found);
  find_whole_scans(node->lefttree, plan, found);
  find_whole_scans(node->righttree, plan, found);
}

}  // namespace

Query* analyse(const std::string& sql, const Types& parameters) {
  Query* query = nullptr;
  pg::with_plain_syntax([&] {
    call([&] {
      auto* statement = static_cast<RawStmt*>(linitial(pg_parse_query(sql.c_str())));
      query = static_cast<Query*>(linitial(pg_analyze_and_rewrite_withcb(statement, sql.c_str(), set_up_parser,
                                                                         const_cast<Types*>(&parameters), nullptr)));
    });
  });
  return query;
}

PlannedStmt* plan(const std::string& sql, const Types& parameters, Reach reach) {
  const Query* query = analyse(sql, parameters);
  if (reach == Reach::indexes_at_any_cost) return plan_with(query, sql, Access::any_index);
  if (reach == Reach::near_change) {
    for (const Access access : {Access::index_scans, Access::any_index}) {
      PlannedStmt* planned = plan_with(query, sql, access);
      if (planned->planTree->total_cost < disable_cost && scanned_whole(planned).empty()) return planned;
    }
  }
  return plan_with(query, sql, Access::any);
}

std::vector<const RangeTblEntry*> scanned_whole(const PlannedStmt* plan) {
  std::vector<const RangeTblEntry*> found;
  find_whole_scans(plan->planTree, plan, found);
  for (const Plan* subplan : items<Plan>(plan->subplans)) find_whole_scans(subplan, plan, found);
  return found;
}

}  // namespace icsimp::enforce
