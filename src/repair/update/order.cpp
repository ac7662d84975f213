#include "repair/update/order.h"

#include <algorithm>

namespace icsimp::repair {
namespace {

// The most rows that are in order among themselves.
std::vector<std::size_t> longest_run(const std::vector<Ranked>& group) {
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

}  // namespace

Corrections correct_order(const std::vector<Ranked>& group, const std::string& column, const std::string& ordered_by) {
  const std::vector<std::size_t> run = longest_run(group);
  const auto position_of = [&](std::size_t member) { return group[member].position; };
  const auto value_of = [&](std::size_t member) { return group[member].value; };
  Corrections corrections;
  for (std::size_t i = 0; i < group.size(); ++i) {
    if (std::ranges::binary_search(run, i)) continue;
    auto neighbours = std::ranges::equal_range(run, group[i].position, {}, position_of);
    if (neighbours.size() < 2 && neighbours.begin() != run.begin() && neighbours.end() != run.end())
      neighbours = {neighbours.begin() - 1, neighbours.end() + 1};
    if (neighbours.size() < 2 || value_of(neighbours.front()) != value_of(neighbours.back())) continue;
    const Ranked& model = group[neighbours.front()];
    const auto support = std::ranges::equal_range(run, model.value, {}, value_of).size();
    corrections.push_back({group[i].row, column, model.text,
                           static_cast<double>(support) / static_cast<double>(support + 2),
                           std::to_string(support) + " rows around it by " + ordered_by + " say " + model.text});
  }
  return corrections;
}

}  // namespace icsimp::repair
