#include "repair/update/votes.h"

#include <algorithm>

#include "repair/update/spelling.h"

namespace icsimp::repair {
namespace {

// A blank is more often a gap in the data than a claim.
constexpr double weight_of_a_blank = 0.1;
constexpr double tie_tolerance = 1e-6;

std::uint64_t pair_of(std::uint32_t high, std::uint32_t low) { return std::uint64_t{high} << 32U | low; }

struct Candidate {
  ValueId value;
  std::uint32_t rows;
  double weight;
};

// Of two spellings that tie, one wins if it is much more common in the rest of the column.
const Candidate* winner_among(std::vector<Candidate>& candidates, const ColumnCells& column,
                              const std::vector<std::uint32_t>& frequencies) {
  const double most = std::ranges::max(candidates, {}, &Candidate::weight).weight;
  std::erase_if(candidates, [&](const Candidate& candidate) { return candidate.weight < most * (1 - tie_tolerance); });
  if (candidates.size() != 2) return candidates.size() == 1 ? candidates.data() : nullptr;
  std::ranges::sort(candidates, std::greater(),
                    [&](const Candidate& candidate) { return frequencies[candidate.value]; });
  const ValueId common = candidates[0].value;
  const ValueId rare = candidates[1].value;
  const bool is_a_slip = frequencies[rare] == candidates[1].rows && frequencies[common] >= 3 * frequencies[rare] &&
                         look_alike(column.text_of(common), column.text_of(rare));
  return is_a_slip ? candidates.data() : nullptr;
}

}  // namespace

Votes::Votes(const Cells& cells, const Dependency& dependency, Values guesses, std::span<const float> weights,
             Effort& effort)
    : dependency_(dependency), prefixes_(dependency.left.size()) {
  homes_.reserve(weights.size());
  for (RowId row = 0; row < weights.size(); ++row) {
    effort.tick();
    homes_.push_back(home_for(guesses.subspan(row * cells.size(), cells.size()), row));
  }
  count(cells[dependency.right.column], weights, effort);
  for (const Group& group : groups_) {
    if (group.winner && group.rows_for_winner > 1) won_by_[*group.winner].push_back(&group);
  }
}

bool Votes::takes_part(Values row) const {
  const auto is_left_out = [&](Dependency::Part part) { return part.is_strict && row[part.column] == null_value; };
  return !is_left_out(dependency_.right) && std::ranges::none_of(dependency_.left, is_left_out);
}

std::uint32_t Votes::home_for(Values row, RowId number) {
  if (!takes_part(row)) return nowhere;
  std::uint32_t prefix = 0;
  for (std::size_t i = 0; i < prefixes_.size(); ++i) {
    const auto next = static_cast<std::uint32_t>(prefixes_[i].size());
    prefix = prefixes_[i].try_emplace(pair_of(prefix, row[dependency_.left[i].column]), next).first->second;
  }
  if (prefix == groups_.size()) groups_.push_back({number});
  return prefix;
}

const Votes::Group* Votes::group_for(Values row) const {
  if (!takes_part(row) || groups_.empty()) return nullptr;
  std::uint32_t prefix = 0;
  for (std::size_t i = 0; i < prefixes_.size(); ++i) {
    const auto found = prefixes_[i].find(pair_of(prefix, row[dependency_.left[i].column]));
    if (found == prefixes_[i].end()) return nullptr;
    prefix = found->second;
  }
  return &groups_[prefix];
}

std::span<const Votes::Group* const> Votes::groups_won_by(ValueId value) const {
  const auto found = won_by_.find(value);
  return found == won_by_.end() ? std::span<const Group* const>() : found->second;
}

void Votes::count(const ColumnCells& column, std::span<const float> weights, Effort& effort) {
  std::vector<std::uint32_t> frequencies(column.values());
  std::vector<std::pair<std::uint64_t, float>> ballots;
  for (RowId row = 0; row < homes_.size(); ++row) {
    ++frequencies[column.cells[row]];
    if (homes_[row] != nowhere) ballots.emplace_back(pair_of(homes_[row], column.cells[row]), weights[row]);
  }
  std::ranges::sort(ballots);
  std::vector<Candidate> candidates;
  for (auto ballot = ballots.begin(); ballot != ballots.end(); candidates.clear()) {
    const std::uint64_t home = ballot->first >> 32U;
    Group& group = groups_[home];
    double total = 0;
    for (; ballot != ballots.end() && ballot->first >> 32U == home; ++ballot, ++group.rows) {
      effort.tick();
      const auto value = static_cast<ValueId>(ballot->first);
      if (candidates.empty() || candidates.back().value != value) candidates.push_back({value, 0, 0});
      const double weight = ballot->second * (column.is_blank(value) ? weight_of_a_blank : 1);
      ++candidates.back().rows;
      candidates.back().weight += weight;
      total += weight;
    }
    if (const Candidate* winner = winner_among(candidates, column, frequencies))
      group = {group.example, group.rows, winner->rows, winner->value, winner->weight / total};
  }
}

}  // namespace icsimp::repair
