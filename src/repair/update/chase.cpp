#include "repair/update/chase.h"

#include <algorithm>
#include <cmath>

#include "repair/update/spelling.h"

namespace icsimp::repair {
namespace {

constexpr std::size_t max_visits = 2000;
// A value that many groups have says little about which is meant.
constexpr std::size_t max_groups_to_try = 16;
// A way this much dearer than the best has no say.
constexpr double hopeless_margin = 8;
constexpr double cost_of_a_tie = 12;
// That a wrong value is neither blank, nor a mistyping, nor some other row's.
constexpr double chance_of_junk = 0.1;
// Between equals, the dependent value gives way, and not the key.
constexpr double cost_of_moving = 0.01;

}  // namespace

Chase::Chase(const Cells& cells, const std::vector<Dependency>& dependencies, const std::vector<Votes>& votes,
             Votes::Values guesses, std::vector<double> error_rates)
    : cells_(cells),
      dependencies_(dependencies),
      votes_(votes),
      guesses_(guesses),
      error_rates_(std::move(error_rates)),
      values_(cells.size()) {
  for (const ColumnCells& column : cells) {
    std::vector<std::uint32_t>& frequencies = frequencies_.emplace_back(column.values());
    for (const ValueId value : column.cells) ++frequencies[value];
  }
}

// The row's group as it stands now, if that has other rows.
const Votes::Group* Chase::rivals_in(std::size_t dependency) const {
  const Votes::Group* group = votes_[dependency].group_for(values_);
  return group && group->rows > (group == votes_[dependency].group_of(row_) ? 1 : 0) ? group : nullptr;
}

bool Chase::is_outvoted_in(std::size_t dependency) const {
  const Votes::Group* group = rivals_in(dependency);
  return group && group->winner && *group->winner != values_[dependencies_[dependency].right.column];
}

bool Chase::is_tied_in(std::size_t dependency) const {
  const Votes::Group* group = rivals_in(dependency);
  return group && !group->winner;
}

bool Chase::is_established(std::size_t column, ValueId value) const {
  bool is_voted_on = false;
  for (std::size_t i = 0; i < votes_.size(); ++i) {
    if (dependencies_[i].right.column != column) continue;
    if (!votes_[i].groups_won_by(value).empty()) return true;
    is_voted_on = true;
  }
  return !is_voted_on && frequencies_[column][value] > 1;
}

double Chase::cost_of(const Step& step) const {
  const ColumnCells& column = cells_[step.column];
  const ValueId seen = column.cells[row_];
  const bool is_alike = look_alike(column.text_of(seen), column.text_of(step.value));
  double chance = is_alike ? 1 : chance_of_junk;
  if (is_established(step.column, seen))
    chance = std::max(1 / static_cast<double>(column.values()), is_alike ? chance_of_junk : 0);
  if (column.is_blank(seen)) chance = 1;
  const bool is_move = step.column != dependencies_[step.dependency].right.column;
  return -std::log(error_rates_[step.column] * chance) + (is_move ? cost_of_moving : 0);
}

std::vector<Chase::Step> Chase::steps_for(std::size_t dependency) const {
  const Dependency& broken = dependencies_[dependency];
  std::vector<Step> steps;
  const auto offer = [&](const Step& step) {
    const auto is_same = [&](const Step& other) { return other.column == step.column && other.value == step.value; };
    if (cells_[step.column].is_writable && step.value != null_value && step.value != values_[step.column] &&
        values_[step.column] == cells_[step.column].cells[row_] && std::ranges::none_of(steps, is_same)) {
      steps.push_back(step);
    }
  };
  const auto offer_winner_of = [&](std::size_t voting) {
    const Votes::Group* group = rivals_in(voting);
    if (group && group->winner) offer({dependencies_[voting].right.column, *group->winner, voting, group});
  };
  offer_winner_of(dependency);
  for (const Dependency::Part key : broken.left) {
    for (std::size_t other = 0; other < votes_.size(); ++other) {
      if (dependencies_[other].right.column == key.column) offer_winner_of(other);
    }
    const std::span groups = votes_[dependency].groups_won_by(values_[broken.right.column]);
    if (groups.size() > max_groups_to_try || cells_[broken.right.column].is_blank(values_[broken.right.column]))
      continue;
    for (const Votes::Group* group : groups) {
      const Votes::Values example = guesses_.subspan(group->example * cells_.size(), cells_.size());
      const auto is_shared = [&](Dependency::Part part) {
        return part.column == key.column || example[part.column] == values_[part.column];
      };
      if (std::ranges::all_of(broken.left, is_shared)) offer({key.column, example[key.column], dependency, group});
    }
  }
  return steps;
}

// A row is likelier to belong to a large group than to a small one.
void Chase::finish(double cost) {
  least_cost_ = std::min(least_cost_, cost);
  for (std::size_t i = 0; i < votes_.size(); ++i) {
    const Votes::Group* group = rivals_in(i);
    if (group) cost -= std::log(std::max(1U, group->rows_for_winner)) / static_cast<double>(votes_.size());
  }
  const auto [entry, is_new] = found_.try_emplace(values_, cost, steps_);
  if (cost < entry->second.first) entry->second = {cost, steps_};
}

// The ties before `first_tie` have been accepted.
void Chase::search(double cost, std::size_t first_tie) {
  if (++visits_ > max_visits || cost > least_cost_ + hopeless_margin) return;
  std::size_t broken = 0;
  while (broken < votes_.size() && !is_outvoted_in(broken)) ++broken;
  const bool is_outvoted = broken < votes_.size();
  if (!is_outvoted) broken = first_tie;
  while (!is_outvoted && broken < votes_.size() && !is_tied_in(broken)) ++broken;
  if (broken == votes_.size()) return finish(cost);
  std::vector<std::pair<double, Step>> options;
  for (const Step& step : steps_for(broken)) options.emplace_back(cost_of(step), step);
  std::ranges::stable_sort(options, {}, &std::pair<double, Step>::first);
  for (const auto& [more, step] : options) {
    steps_.push_back(step);
    values_[step.column] = step.value;
    search(cost + more, first_tie);
    values_[step.column] = cells_[step.column].cells[row_];
    steps_.pop_back();
  }
  if (!is_outvoted) search(cost + cost_of_a_tie, broken + 1);
}

Chase::Way Chase::best_way_for(RowId row) {
  row_ = row;
  bool is_fine = true;
  for (std::size_t i = 0; i < cells_.size(); ++i) {
    values_[i] = cells_[i].cells[row];
    is_fine = is_fine && values_[i] == guesses_[row * cells_.size() + i];
  }
  for (std::size_t i = 0; is_fine && i < votes_.size(); ++i) {
    const Votes::Group* group = votes_[i].group_of(row);
    is_fine = !group || group->winner == values_[dependencies_[i].right.column];
  }
  if (is_fine) return {};
  found_.clear();
  visits_ = 0;
  least_cost_ = HUGE_VAL;
  search(0, 0);
  if (found_.empty()) return {};
  const auto& [cost, steps] =
      std::ranges::min_element(found_, {}, [](const auto& way) { return way.second.first; })->second;
  double total = 0;
  for (const auto& way : found_) total += std::exp(cost - way.second.first);
  return {steps, 1 / total};
}

}  // namespace icsimp::repair
