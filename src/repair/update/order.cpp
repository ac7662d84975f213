#include "repair/update/order.h"

#include <algorithm>

namespace icsimp::repair {
namespace {

constexpr std::size_t min_rows_in_a_step = 3;

}  // namespace

Corrections correct_order(const RankedGroup& group, const std::vector<std::string>& texts, const std::string& column,
                          const std::string& ordered_by) {
  const std::vector<std::size_t> run = longest_run(group);
  const auto position_of = [&](std::size_t member) { return group[member].position; };
  const auto value_of = [&](std::size_t member) { return group[member].value; };
  const auto support_of = [&](std::size_t member) {
    return static_cast<std::size_t>(std::ranges::upper_bound(run, value_of(member), {}, value_of) -
                                    std::ranges::lower_bound(run, value_of(member), {}, value_of));
  };
  Corrections corrections;
  for (std::size_t i = 0; i < group.size(); ++i) {
    if (std::ranges::binary_search(run, i)) continue;
    const auto first = std::ranges::lower_bound(run, group[i].position, {}, position_of);
    const auto last = std::ranges::upper_bound(run, group[i].position, {}, position_of);
    const bool is_at_an_end = first == last && (first == run.begin() || last == run.end());
    const std::size_t lower = first == last && first != run.begin() ? *(first - 1) : *first;
    const std::size_t upper = first == last && last != run.end() ? *last : *(last - 1);
    const bool is_enclosed = !is_at_an_end && lower != upper && value_of(lower) == value_of(upper);
    // At the edge of a step it is a guess. But a row that stayed out of order would forbid the corrections around it.
    if (!is_enclosed && std::min(support_of(lower), support_of(upper)) < min_rows_in_a_step) continue;
    const std::size_t model = value_of(i) < value_of(lower) ? lower : upper;
    const std::size_t support = support_of(model);
    corrections.push_back({group[i].row, column, texts[model],
                           (is_enclosed ? 1 : 0.5) * static_cast<double>(support) / static_cast<double>(support + 2),
                           std::to_string(support) + (is_enclosed ? " rows around it by " : " rows next to it by ") +
                               ordered_by + " say " + texts[model]});
  }
  return corrections;
}

}  // namespace icsimp::repair
