#pragma once

#include "pg/guard.h"

// Lets tests lock a partition only when they come to read it. They never wait for one: they may hold commit locks, and
// their snapshot must not be older than what the lock's holder has done to the table.
namespace icsimp::enforce {

// Runs `tests` with `partitions` not yet locked. Returns false, with all undone, if one was busy or the tests have
// become `outdated`. The caller must then lock them all, and start again.
bool lock_partitions_as_needed(const std::vector<Oid>& partitions, const bool& outdated,
                               const std::function<void()>& tests);

// The rest is for those tests, and does nothing elsewhere.
bool is_locked_as_needed(Oid table);
void lock_all_partitions();

// What each branch of a plan reads.
class PlanReach {
 public:
  PlanReach() = default;
  explicit PlanReach(PlannedStmt* plan);

  // Locks what the plan reads with these parameters, and returns the partitions among that.
  std::vector<Oid> lock(ParamListInfo parameters) const;

 private:
  struct Fork {
    Plan* node;
    PartitionPruneInfo* pruning;
    std::vector<std::vector<Oid>> branches;
  };

  void add(Plan* node, std::vector<Oid>& relations);
  [[nodiscard]] std::vector<Oid> relations_for(ParamListInfo parameters) const;

  PlannedStmt* plan_ = nullptr;
  std::vector<Oid> always_;  // tables and indexes
  std::vector<Fork> forks_;
  bool is_opaque_ = false;  // another extension has a node in it
};

}  // namespace icsimp::enforce
