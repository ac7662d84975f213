#include "enforce/probe/partition_locks.h"

#include "enforce/probe/planning.h"
#include "pg/catalog.h"
#include "pg/nodes.h"
#include "pg/subtransaction.h"

extern "C" {
#include <executor/execPartition.h>
#include <parser/parsetree.h>
}

namespace icsimp::enforce {
namespace {

using pg::call;

struct LazyLocking {
  const std::vector<Oid>& partitions;
  const bool& outdated;
  bool has_failed = false;
};

LazyLocking* lazy_locking = nullptr;

void lock_or_give_up(Oid relation) {
  if (call(ConditionalLockRelationOid, relation, AccessShareLock) && !lazy_locking->outdated) return;
  lazy_locking->has_failed = true;
  throw UserError("55P03", "a partition is in use");
}

#if PG_VERSION_NUM < 180000
PartitionPruneInfo* pruning_of(const PlannedStmt* /*plan*/, const Plan* node) {
  if (IsA(node, Append)) return castNode(Append, node)->part_prune_info;
  return IsA(node, MergeAppend) ? castNode(MergeAppend, node)->part_prune_info : nullptr;
}

Bitmapset* prune(EState* state, PlannedStmt* plan, Plan* fork, PartitionPruneInfo* pruning) {
#if PG_VERSION_NUM < 160000
  ExecInitRangeTable(state, plan->rtable);
#else
  ExecInitRangeTable(state, plan->rtable, plan->permInfos);
#endif
  PlanState* chooser = &makeNode(AppendState)->ps;
  chooser->plan = fork;
  chooser->state = state;
  Bitmapset* chosen = nullptr;
  ExecInitPartitionPruning(chooser, list_length(members_of(fork)), pruning, &chosen);
  return chosen;
}
#else
PartitionPruneInfo* pruning_of(const PlannedStmt* plan, const Plan* node) {
  const int position = IsA(node, Append)        ? castNode(Append, node)->part_prune_index
                       : IsA(node, MergeAppend) ? castNode(MergeAppend, node)->part_prune_index
                                                : -1;
  return position < 0 ? nullptr : static_cast<PartitionPruneInfo*>(list_nth(plan->partPruneInfos, position));
}

Bitmapset* prune(EState* state, PlannedStmt* plan, Plan* fork, PartitionPruneInfo* pruning) {
  ExecInitRangeTable(state, plan->rtable, plan->permInfos, bms_copy(plan->unprunableRelids));
  state->es_plannedstmt = plan;
  state->es_part_prune_infos = lappend(NIL, pruning);
  ExecDoInitialPruning(state);
  if (static_cast<PartitionPruneState*>(linitial(state->es_part_prune_states))->do_initial_prune)
    return static_cast<Bitmapset*>(linitial(state->es_part_prune_results));
  return bms_add_range(nullptr, 0, list_length(members_of(fork)) - 1);
}
#endif

// The executor chooses in the same way before it opens any branch.
Bitmapset* chosen_branches(PlannedStmt* plan, Plan* fork, PartitionPruneInfo* pruning, ParamListInfo parameters) {
  EState* state = CreateExecutorState();
  MemoryContext outer = MemoryContextSwitchTo(state->es_query_cxt);
  state->es_param_list_info = parameters;
  Bitmapset* chosen = prune(state, plan, fork, pruning);
  MemoryContextSwitchTo(outer);
  chosen = bms_copy(chosen);
  ExecCloseRangeTableRelations(state);
  FreeExecutorState(state);
  return chosen;
}

}  // namespace

bool lock_partitions_as_needed(const std::vector<Oid>& partitions, const bool& outdated,
                               const std::function<void()>& tests) {
  if (partitions.empty()) {
    tests();
    return true;
  }
  LazyLocking own{partitions, outdated};
  struct Restore {
    LazyLocking* outer;
    ~Restore() { lazy_locking = outer; }
  } const restore{std::exchange(lazy_locking, &own)};
  const std::optional<pg::Error> error = pg::in_subtransaction(pg::Outcome::keep, tests);
  if (error && !own.has_failed) throw pg::Error(*error);
  return !error;
}

bool is_locked_as_needed(Oid table) {
  return lazy_locking && std::ranges::binary_search(lazy_locking->partitions, table);
}

void lock_all_partitions() {
  for (std::size_t i = 0; lazy_locking && i < lazy_locking->partitions.size(); ++i) {
    lock_or_give_up(lazy_locking->partitions[i]);
    const pg::OpenRelation table(lazy_locking->partitions[i], NoLock);
    std::ranges::for_each(pg::oids(call(RelationGetIndexList, table.get())), lock_or_give_up);
  }
}

PlanReach::PlanReach(PlannedStmt* plan) : plan_(plan) {
  add(plan->planTree, always_);
  for (Plan* subplan : pg::items<Plan>(plan->subplans)) add(subplan, always_);
}

void PlanReach::add(Plan* node, std::vector<Oid>& relations) {
  if (!node) return;
  if (IsA(node, SeqScan) || IsA(node, IndexScan) || IsA(node, IndexOnlyScan) || IsA(node, BitmapHeapScan) ||
      IsA(node, TidScan) || IsA(node, TidRangeScan) || IsA(node, SampleScan)) {
    relations.push_back(rt_fetch(reinterpret_cast<Scan*>(node)->scanrelid, plan_->rtable)->relid);
  }
  if (IsA(node, IndexScan)) relations.push_back(castNode(IndexScan, node)->indexid);
  if (IsA(node, IndexOnlyScan)) relations.push_back(castNode(IndexOnlyScan, node)->indexid);
  if (IsA(node, BitmapIndexScan)) relations.push_back(castNode(BitmapIndexScan, node)->indexid);
  if (IsA(node, SubqueryScan)) add(castNode(SubqueryScan, node)->subplan, relations);
  is_opaque_ = is_opaque_ || IsA(node, CustomScan) || IsA(node, ForeignScan);
  add(node->lefttree, relations);
  add(node->righttree, relations);
  Fork fork{node, &relations == &always_ ? pruning_of(plan_, node) : nullptr, {}};
  for (Plan* member : pg::items<Plan>(members_of(node)))
    add(member, fork.pruning ? fork.branches.emplace_back() : relations);
  if (fork.pruning) forks_.push_back(std::move(fork));
}

std::vector<Oid> PlanReach::relations_for(ParamListInfo parameters) const {
  std::vector<Oid> relations = always_;
  for (const Fork& fork : forks_) {
    Bitmapset* chosen = call(chosen_branches, plan_, fork.node, fork.pruning, parameters);
    for (int branch = bms_next_member(chosen, -1); branch >= 0; branch = bms_next_member(chosen, branch))
      std::ranges::copy(fork.branches[static_cast<std::size_t>(branch)], std::back_inserter(relations));
    bms_free(chosen);
  }
  return relations;
}

std::vector<Oid> PlanReach::lock(ParamListInfo parameters) const {
  if (!lazy_locking) return {};
  if (is_opaque_) lock_all_partitions();
  std::vector<Oid> relations = relations_for(parameters);
  std::ranges::for_each(relations, lock_or_give_up);
  std::erase_if(relations, std::not_fn(is_locked_as_needed));
  return relations;
}

}  // namespace icsimp::enforce
