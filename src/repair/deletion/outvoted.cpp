#include "repair/deletion/outvoted.h"

#include <algorithm>
#include <optional>
#include <set>
#include <unordered_map>
#include <utility>

namespace icsimp::repair {
namespace {

constexpr std::size_t max_followers = 1000;
constexpr RowId nobody = UINT32_MAX;

class Crown {
 public:
  Crown(const Conflicts& all, std::size_t rows, Effort& effort)
      : effort_(effort), is_voter_(rows, true), is_entangled_(rows), opponent_(rows, nobody) {
    for (const Agreement& agreement : all.agreements) add(agreement);
    for (const Conflict& conflict : all.conflicts) add(conflict);
    for (const Limit& limit : all.limits) {
      for (const RowId row : rows_of(limit)) {
        is_voter_[row] = false;
        is_entangled_[row] = true;
      }
    }
  }

  Rows find(Optima optima) {
    for (auto& [row, dissenter] : dissenters_) {
      const std::optional<std::size_t> cost = cost_of_deleting(row);
      dissenter.lacks = cost.value_or(0) + (optima == Optima::all ? 1 : 0);
      cost ? waiting_.push_back(row) : give_up(dissenter);
    }
    std::ranges::sort(waiting_);
    while (!waiting_.empty()) {
      const RowId row = waiting_.back();
      waiting_.pop_back();
      match(row, dissenters_.at(row));
    }
    Rows outvoted;
    for (const auto& [row, dissenter] : dissenters_) {
      if (!dissenter.is_given_up) outvoted.push_back(row);
    }
    return outvoted;
  }

 private:
  struct Majority {
    const Rows* members;
    std::size_t next = 0;
    bool is_closed = false;  // a row that dissents from it may stay, so its members are no safe voters
  };

  struct Dissenter {
    std::vector<std::size_t> majorities;
    std::size_t lacks = 0;
    bool is_given_up = false;
  };

  void add(const Agreement& agreement) {
    const Rows& largest = agreement.classes[agreement.largest()];
    for (const Rows& members : agreement.classes) {
      for (std::size_t i = 0; &members != &largest && i < members.size(); ++i) {
        effort_.tick();
        is_voter_[members[i]] = false;
        dissenters_[members[i]].majorities.push_back(majorities_.size());
      }
    }
    majorities_.push_back({&largest});
  }

  void add(const Conflict& conflict) {
    for (const RowId row : conflict.rows) is_voter_[row] = false;
    if (conflict.is_reference()) return followers_[conflict.excuses[0][0]].push_back(conflict.rows[0]);
    for (const Rows& excuse : conflict.excuses) {
      for (const RowId row : excuse) is_entangled_[row] = true;
    }
  }

  // With the rows that refer to it. Empty if it may have other consequences.
  std::optional<std::size_t> cost_of_deleting(RowId row) {
    std::set<RowId> gone{row};
    for (Rows left{row}; !left.empty();) {
      effort_.tick();
      const RowId next = left.back();
      left.pop_back();
      if (is_entangled_[next] || gone.size() > max_followers) return std::nullopt;
      const auto found = followers_.find(next);
      if (found == followers_.end()) continue;
      if (found->second.size() > max_followers) return std::nullopt;
      std::ranges::copy_if(found->second, std::back_inserter(left),
                           [&](RowId follower) { return gone.insert(follower).second; });
    }
    return gone.size();
  }

  void match(RowId row, Dissenter& dissenter) {
    for (const std::size_t position : dissenter.majorities) {
      Majority& majority = majorities_[position];
      while (dissenter.lacks > 0 && !majority.is_closed && majority.next < majority.members->size()) {
        effort_.tick();
        const RowId voter = (*majority.members)[majority.next++];
        if (!is_voter_[voter] || opponent_[voter] != nobody) continue;
        opponent_[voter] = row;
        --dissenter.lacks;
      }
    }
    if (dissenter.lacks > 0) give_up(dissenter);
  }

  void give_up(Dissenter& dissenter) {
    dissenter.is_given_up = true;
    for (const std::size_t position : dissenter.majorities) {
      if (std::exchange(majorities_[position].is_closed, true)) continue;
      for (const RowId voter : *majorities_[position].members) {
        is_voter_[voter] = false;
        const RowId opponent = std::exchange(opponent_[voter], nobody);
        if (opponent == nobody || dissenters_.at(opponent).is_given_up) continue;
        ++dissenters_.at(opponent).lacks;
        waiting_.push_back(opponent);
      }
    }
  }

  Effort& effort_;
  RowSet is_voter_;
  RowSet is_entangled_;
  Rows opponent_;  // by voter
  std::vector<Majority> majorities_;
  std::unordered_map<RowId, Dissenter> dissenters_;
  std::unordered_map<RowId, Rows> followers_;
  Rows waiting_;
};

}  // namespace

Rows outvoted_rows(const Conflicts& all, std::size_t rows, Optima optima, Effort& effort) {
  return Crown(all, rows, effort).find(optima);
}

}  // namespace icsimp::repair
