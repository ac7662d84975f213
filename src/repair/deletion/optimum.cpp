#include "repair/deletion/optimum.h"

#include <algorithm>
#include <utility>

namespace icsimp::repair {
namespace {

// How much further than its first bound a counter reaches.
constexpr std::size_t counter_reserve = 48;

}  // namespace

Optimum::Optimum(const Conflicts& all, std::size_t rows, Formula& formula) : formula_(formula) {
  for (RowId row = 0; row < rows; ++row) ++wishes_[formula.stays(row)];
  // A solver is slow to find these bounds by itself.
  for (const Limit& limit : all.limits) pay_for(limit);
  std::vector<const Agreement*> agreements;
  for (const Agreement& agreement : all.agreements) agreements.push_back(&agreement);
  std::ranges::stable_sort(agreements, std::greater(),
                           [](const Agreement* agreement) { return agreement->classes.size(); });
  for (const Agreement* agreement : agreements) pay_for(*agreement);
}

void Optimum::spend(Literal wish, std::size_t weight) {
  if ((wishes_.at(wish) -= weight) == 0) wishes_.erase(wish);
}

void Optimum::wish_for(const std::shared_ptr<Count>& count, std::size_t allowed, std::size_t weight) {
  if (allowed >= count->counter.size()) {
    has_dropped_a_wish_ = has_dropped_a_wish_ || allowed < count->inputs;
    return;
  }
  later_wishes_[-count->counter[allowed]] += weight;
  counts_[-count->counter[allowed]] = {count, allowed};
}

// Of one row from each class, all but one must go.
void Optimum::pay_for(const Agreement& agreement) {
  std::vector<std::span<const RowId>> classes(agreement.classes.begin(), agreement.classes.end());
  for (;;) {
    for (std::span<const RowId>& members : classes) {
      while (!members.empty() && !wishes_.contains(formula_.stays(members[0]))) members = members.subspan(1);
    }
    std::erase_if(classes, [](std::span<const RowId> members) { return members.empty(); });
    if (classes.size() < 2) return;
    Literals gone;
    std::size_t weight = SIZE_MAX;
    for (const std::span<const RowId> members : classes) {
      gone.push_back(-formula_.stays(members[0]));
      weight = std::min(weight, wishes_.at(-gone.back()));
    }
    for (const Literal literal : gone) spend(-literal, weight);
    lower_bound_ += (gone.size() - 1) * weight;
    later_wishes_[-formula_.all_of(gone)] += weight;
  }
}

void Optimum::pay_for(const Limit& limit) {
  if (!limit.guards.empty() || limit.most < 0 || !limit.counts_single_rows()) return;
  Literals gone;
  for (const Limit::Unit& unit : limit.units) {
    if (wishes_.contains(formula_.stays(unit.rows[0]))) gone.push_back(-formula_.stays(unit.rows[0]));
  }
  const Amount surplus = static_cast<Amount>(gone.size()) - limit.most / limit.units[0].weight;
  if (surplus <= 0) return;
  const auto excess = static_cast<std::size_t>(surplus);
  for (const Literal literal : gone) spend(-literal, 1);
  lower_bound_ += excess;
  const bool is_affordable = gone.size() * (excess + counter_reserve) <= max_counter_cost;
  wish_for(std::make_shared<Count>(
               Count{gone.size(), is_affordable ? formula_.counter_of(gone, excess + counter_reserve) : Literals()}),
           excess, 1);
}

void Optimum::pay_for_core(const Literals& core) {
  const std::size_t weight = wishes_.at(std::ranges::min(core, {}, [&](Literal wish) { return wishes_.at(wish); }));
  lower_bound_ += weight;
  Literals failing;
  for (const Literal wish : core) {
    failing.push_back(-wish);
    spend(wish, weight);
    if (const auto count = counts_.find(wish); count != counts_.end())
      wish_for(std::shared_ptr(count->second.first), count->second.second + 1, weight);
  }
  formula_.add(failing);
  wish_for(std::make_shared<Count>(Count{failing.size(), formula_.counter_of(failing, counter_reserve)}), 1, weight);
}

// New wishes wait until the old ones can all come true. That gives small cores, and repairs along the way.
bool Optimum::search(std::optional<Rows> known) {
  const bool wants_one = known.has_value();
  best_ = std::move(known);
  while (!wants_one || best_->size() > lower_bound_) {
    Literals assumptions;
    for (const auto& [wish, weight] : wishes_) assumptions.push_back(wish);
    const std::optional<bool> answer = formula_.solve(assumptions);
    if (!answer) break;
    if (!*answer) {
      std::erase_if(assumptions, [&](Literal wish) { return !formula_.is_to_blame(wish); });
      if (assumptions.empty()) return false;
      pay_for_core(assumptions);
      continue;
    }
    if (Rows found = formula_.deleted_rows(); !best_ || found.size() < best_->size()) best_ = std::move(found);
    if (later_wishes_.empty()) {
      if (!has_dropped_a_wish_) mark_of_optima_ = std::move(assumptions);
      break;
    }
    for (const auto& [wish, weight] : std::exchange(later_wishes_, {})) wishes_[wish] += weight;
  }
  return true;
}

}  // namespace icsimp::repair
