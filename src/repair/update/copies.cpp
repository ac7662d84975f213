#include "repair/update/copies.h"

#include <algorithm>

namespace icsimp::repair {

void Copies::add_disagreement(RowId first, const std::optional<std::string>& first_value, RowId second,
                              const std::optional<std::string>& second_value) {
  const auto add = [&](Cell cell, const std::optional<std::string>& own, Cell other,
                       const std::optional<std::string>& claimed) {
    Ballot& ballot = ballots_[cell];
    ballot.value = own;
    ++ballot.disagreeing;
    if (claimed) ballot.claims[*claimed] = {ballot.claims[*claimed].votes + 1, other};
  };
  add({0, first}, first_value, {1, second}, second_value);
  add({1, second}, second_value, {0, first}, first_value);
}

void Copies::add_agreements(Cell cell, std::size_t count) {
  if (const auto found = ballots_.find(cell); found != ballots_.end()) found->second.agreeing += count;
}

std::optional<Correction> Copies::correction_of(Cell cell, const Ballot& ballot) const {
  const auto votes_of = [](const auto& claim) { return claim.second.votes; };
  const auto best = std::ranges::max_element(ballot.claims, {}, votes_of);
  if (best == ballot.claims.end() || std::ranges::count(ballot.claims, best->second.votes, votes_of) > 1)
    return std::nullopt;
  // With one partner only, that one's vote decides.
  const bool has_one_partner = ballot.agreeing + ballot.disagreeing == 1;
  const Ballot& deciding = has_one_partner ? ballots_.at(best->second.example) : ballot;
  const std::size_t votes = has_one_partner ? deciding.agreeing + 1 : best->second.votes;
  std::size_t against = ballot.value ? ballot.agreeing + 1 : 0;
  if (has_one_partner && !deciding.claims.empty())
    against = std::ranges::max_element(deciding.claims, {}, votes_of)->second.votes;
  if (votes <= against) return std::nullopt;
  const std::size_t voters = deciding.agreeing + deciding.disagreeing + 1;
  const Side& other = sides_[1 - cell.first];
  const std::string reason = has_one_partner
                                 ? "its row in " + other.table + " says " + best->first +
                                       (votes > 1 ? ", as do " + std::to_string(votes - 1) + " of the " +
                                                        std::to_string(voters - 1) + " rows that belong to that one"
                                                  : "")
                                 : std::to_string(votes) + " of its " + std::to_string(voters - 1) + " rows in " +
                                       other.table + " say " + best->first;
  return Correction{cell.second, sides_[cell.first].column, best->first,
                    static_cast<double>(votes + 1) / static_cast<double>(voters + 2), reason};
}

Corrections Copies::corrections() const {
  Corrections all;
  for (const auto& [cell, ballot] : ballots_) {
    if (!sides_[cell.first].is_writable) continue;
    if (std::optional<Correction> correction = correction_of(cell, ballot)) all.push_back(std::move(*correction));
  }
  return all;
}

}  // namespace icsimp::repair
