#include "repair/ranks.h"

#include <algorithm>

namespace icsimp::repair {

std::vector<std::size_t> longest_run(const RankedGroup& group) {
  std::vector<std::size_t> ends;  // by length, the run with the least last value
  std::vector<std::size_t> previous(group.size());
  for (std::size_t i = 0; i < group.size(); ++i) {
    const auto place =
        std::ranges::upper_bound(ends, group[i].value, {}, [&](std::size_t end) { return group[end].value; });
    previous[i] = place == ends.begin() ? i : *(place - 1);
    place == ends.end() ? ends.push_back(i) : void(*place = i);
  }
  for (std::size_t length = ends.size(); length > 1; --length) ends[length - 2] = previous[ends[length - 1]];
  return ends;
}

Rows disordered_rows(const RankedGroup& group) {
  std::vector<std::int64_t> least_from(group.size() + 1, INT64_MAX);
  for (std::size_t i = group.size(); i > 0; --i) least_from[i - 1] = std::min(least_from[i], group[i - 1].value);
  Rows rows;
  std::int64_t greatest = INT64_MIN;
  for (std::size_t i = 0; i < group.size(); ++i) {
    greatest = std::max(greatest, group[i].value);
    if (least_from[i] < greatest) rows.push_back(group[i].row);
  }
  return rows;
}

// An outlier's opponents are all on one side of it, and start right there.
std::vector<Outlier> outliers_of(const RankedGroup& group, std::size_t most) {
  const std::vector<std::size_t> run = longest_run(group);
  std::vector<Outlier> outliers;
  std::size_t next = 0;
  for (std::size_t i = 0; i < group.size(); ++i) {
    if (next < run.size() && run[next] == i) {
      ++next;
      continue;
    }
    Rows& opponents = outliers.emplace_back(Outlier{group[i].row, {}}).opponents;
    for (std::size_t at = next; at < run.size() && at - next < most && group[run[at]].value < group[i].value; ++at)
      opponents.push_back(group[run[at]].row);
    for (std::size_t at = next; at > 0 && next - at < most && group[run[at - 1]].value > group[i].value; --at)
      opponents.push_back(group[run[at - 1]].row);
  }
  return outliers;
}

}  // namespace icsimp::repair
