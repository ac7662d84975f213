#include "enforce/monitor/usage.h"

#include "enforce/monitor/usage_table.h"

namespace icsimp::enforce {
namespace {

auto& unshared = *new UsageByView;
UsageTable* table = nullptr;

std::size_t position_of(Oid view) {
  const auto position =
      static_cast<std::size_t>(std::ranges::find(unshared, view, &UsageByView::value_type::first) - unshared.begin());
  if (position == unshared.size()) unshared.emplace_back(view, Usage());
  return position;
}

UsageTable& required_table() {
  if (!table) table = UsageTable::attach();
  if (table) return *table;
  throw UserError("53200", "there is no shared memory for the statistics of constraints",
                  "Constraints are enforced all the same. Make room for dynamic shared memory, as in /dev/shm.");
}

}  // namespace

Usage& Usage::operator+=(const Usage& more) {
  checks += more.checks;
  rejections += more.rejections;
  warnings += more.warnings;
  seconds += more.seconds;
  return *this;
}

Usage& usage_of(Oid view) { return unshared[position_of(view)].second; }

const UsageByView& own_usage() { return unshared; }

void prepare_to_share_usage() {
  static bool has_tried = false;
  if (table || !tracks_usage || has_tried) return;
  table = UsageTable::attach();
  has_tried = true;
}

void share_usage() {
  for (const auto& [view, usage] : unshared) {
    if (table && tracks_usage) table->add(view, usage);
  }
  unshared.clear();
}

Usage total_usage_of(Oid view) {
  Usage total = required_table().read(view);
  for (const auto& [counted, usage] : unshared) {
    if (counted == view && tracks_usage) total += usage;
  }
  return total;
}

void reset_usage_of(Oid view) {
  required_table().reset(view);
  for (auto& [counted, usage] : unshared) {
    if (counted == view) usage = {};
  }
}

Stopwatch::Stopwatch(Oid view) {
  if (!tracks_usage) return;
  position_ = position_of(view);
  start_ = std::chrono::steady_clock::now();
}

Stopwatch::~Stopwatch() {
  if (position_)
    unshared[*position_].second.seconds +=
        std::chrono::duration<double>(std::chrono::steady_clock::now() - start_).count();
}

}  // namespace icsimp::enforce
