#include "repair/deletion/orders.h"

#include <algorithm>

namespace icsimp::repair {
namespace {

constexpr std::size_t first_opponents = 4;
constexpr std::size_t max_opponents = 1024;

std::vector<Outlier> outliers_left_by(const Rows& deleted, const std::vector<RankedGroup>& groups, std::size_t most,
                                      Effort& effort) {
  std::vector<Outlier> outliers;
  for (RankedGroup group : groups) {
    effort.tick();
    std::erase_if(group, [&](const Ranked& member) { return std::ranges::binary_search(deleted, member.row); });
    std::ranges::move(outliers_of(group, most), std::back_inserter(outliers));
  }
  return outliers;
}

}  // namespace

std::optional<Deletions> fewest_in_order(const std::vector<std::vector<RankedGroup>>& orders, Effort& effort,
                                         const std::function<std::optional<Deletions>(const Conflicts&)>& solve) {
  // Keeping a longest run of each group always does, and is the best if no other rule has a say.
  Conflicts runs;
  std::size_t lower_bound = 0;
  for (const std::vector<RankedGroup>& groups : orders) {
    const std::vector<Outlier> outliers = outliers_left_by({}, groups, 0, effort);
    lower_bound = std::max(lower_bound, outliers.size());
    for (const Outlier& outlier : outliers) runs.add(Conflict{{outlier.row}});
  }
  std::optional<Deletions> best = solve(runs);
  if (runs.size() == 0) return best;

  Conflicts inversions;
  std::optional<Deletions> relaxed = Deletions{};
  for (std::size_t most = first_opponents; relaxed; most = std::min(2 * most, max_opponents)) {
    lower_bound = std::max(lower_bound, relaxed->lower_bound);
    const std::size_t known = inversions.size();
    for (const std::vector<RankedGroup>& groups : orders) {
      for (Outlier& outlier : outliers_left_by(relaxed->rows, groups, most, effort))
        inversions.agreements.push_back({{std::move(outlier.opponents), {outlier.row}}});
    }
    const bool is_sorted = inversions.size() == known;
    if (is_sorted && (!best || relaxed->rows.size() < best->rows.size())) best = relaxed;
    if (is_sorted || (best && best->rows.size() == lower_bound) || effort.is_out_of_time()) break;
    relaxed = solve(inversions);
  }
  if (best) best->lower_bound = lower_bound;
  return best;
}

}  // namespace icsimp::repair
