#include "enforce/probe/screened_probe.h"

#include "enforce/log/options.h"
#include "logic/failures/fails.h"
#include "logic/ir/traverse.h"
#include "logic/shortcuts/screens.h"

namespace icsimp::enforce {
namespace {

// Reading so many costs about as much as two more lookups.
constexpr std::uint64_t max_rows_unscreened = 32;

}  // namespace

ScreenedProbe::ScreenedProbe(const logic::Query& query, const Types& parameters)
    : Prepared(query, parameters, Reach::near_change), can_be_cut_short_(!logic::has_node(query, logic::is_fallible)) {
  for (logic::Screen& screen : logic::screens_of(query)) {
    std::vector<Prepared>& parts = screens_.emplace_back();
    for (logic::Query& part : screen) parts.emplace_back(std::move(part), parameters, Reach::near_change);
  }
}

bool ScreenedProbe::passes_screens(Row parameters, Snapshot snapshot) {
  if (screens_.empty() || is_careful()) return may_have_rows(parameters, snapshot);
  if (!is_crowded_ && can_be_cut_short_ && post_test_choice != choose_simplified) {
    if (const std::optional<bool> answer = has_rows_within(parameters, snapshot, max_rows_unscreened)) return *answer;
    is_crowded_ = true;
  }
  if (!is_screened_out(parameters, snapshot)) return may_have_rows(parameters, snapshot);
  count(Counter::screened_probes);
  return false;
}

bool ScreenedProbe::is_screened_out(Row parameters, Snapshot snapshot) {
  const auto is_cheap = [&](Prepared& part) {
    return post_test_choice == choose_simplified || part.cost(parameters).stops_at_once;
  };
  const auto is_empty = [&](Prepared& part) { return !part.has_rows(parameters, snapshot); };
  return std::ranges::any_of(screens_, [&](std::vector<Prepared>& screen) {
    return std::ranges::all_of(screen, is_cheap) && std::ranges::all_of(screen, is_empty);
  });
}

void ScreenedProbe::finish_screens() {
  finish();
  is_crowded_ = false;
  for (std::vector<Prepared>& screen : screens_) std::ranges::for_each(screen, &Prepared::finish);
}

}  // namespace icsimp::enforce
