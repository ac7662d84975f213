#pragma once

#include <chrono>

#include "pg/guard.h"

// What each constraint has done and cost. A transaction counts for itself, and adds that to shared memory as it ends.
namespace icsimp::enforce {

struct Usage {
  int64 checks = 0;
  int64 rejections = 0;
  int64 warnings = 0;
  double seconds = 0;

  Usage& operator+=(const Usage& more);
};

inline bool tracks_usage = true;  // icsimp.track_statistics

// This transaction's. The reference lasts until the next call.
Usage& usage_of(Oid view);
using UsageByView = std::vector<std::pair<Oid, Usage>>;
const UsageByView& own_usage();

// Before a transaction's first check. It may take a subtransaction.
void prepare_to_share_usage();
// When a transaction ends. It cannot fail.
void share_usage();

// Of the transactions that have ended, and of this one.
Usage total_usage_of(Oid view);
void reset_usage_of(Oid view);

// Adds the time of a scope to a constraint's usage.
class Stopwatch {
 public:
  explicit Stopwatch(Oid view);
  ~Stopwatch();
  Stopwatch(const Stopwatch&) = delete;
  Stopwatch& operator=(const Stopwatch&) = delete;

 private:
  std::optional<std::size_t> position_;
  std::chrono::steady_clock::time_point start_;
};

}  // namespace icsimp::enforce
