#include "repair/deletion/trust.h"

#include <algorithm>
#include <set>

#include "repair/deletion/fewest.h"
#include "repair/deletion/reduce.h"

namespace icsimp::repair {
namespace {

constexpr std::size_t max_cases = 64;
constexpr std::size_t max_rows_in_cases = 200000;

bool is_one_agreement(const Conflicts& component) { return component.size() == 1 && component.agreements.size() == 1; }

Repairs minimal_repairs(Conflicts all, std::size_t rows, const SolverMaker& make_solver, Effort& effort) {
  RowSet deleted(rows);
  settle_forced(all, deleted, effort);
  drop_needless(all, rows, effort);
  return {components_of(std::move(all), rows, effort), std::move(deleted), make_solver, effort};
}

Repairs smallest_repairs(const Conflicts& all, std::size_t rows, const SolverMaker& make_solver, Effort& effort) {
  RowSet deleted(rows);
  std::vector<Conflicts> components = open_components(all, deleted, Optima::all, effort);
  return {std::move(components), std::move(deleted), make_solver, effort};
}

// The clauses hold for this question only.
std::optional<bool> is_impossible(Formula& formula, const std::vector<Literals>& clauses, Literals assumptions) {
  const Literal is_asked = assumptions.emplace_back(formula.new_variable());
  for (Literals clause : clauses) {
    clause.push_back(-is_asked);
    formula.add(clause);
  }
  const std::optional<bool> is_possible = formula.solve(assumptions);
  formula.add({-is_asked});
  return is_possible ? std::optional(!*is_possible) : std::nullopt;
}

}  // namespace

Repairs::Repairs(std::vector<Conflicts> components, RowSet deleted, const SolverMaker& make_solver, Effort& effort)
    : components_(std::move(components)),
      deleted_(std::move(deleted)),
      has_free_rival_(deleted_.size()),
      make_solver_(make_solver),
      effort_(effort) {
  for (std::size_t i = 0; i < components_.size(); ++i) {
    effort.tick();
    for (Agreement& agreement : components_[i].agreements)
      std::ranges::stable_sort(agreement.classes, std::greater(), &Rows::size);
    note_free_rivals(components_[i]);
    const std::vector<Rows> classes = is_one_agreement(components_[i]) ? components_[i].agreements[0].classes
                                                                       : std::vector<Rows>{rows_of(components_[i])};
    for (std::size_t own = 0; own < classes.size(); ++own) {
      for (const RowId row : classes[own]) places_[row] = {i, own};
    }
  }
}

void Repairs::note_free_rivals(const Conflicts& component) {
  std::set<RowId> referring;
  for (const Conflict& conflict : component.conflicts) {
    if (conflict.is_reference()) referring.insert(conflict.rows[0]);
  }
  for (const Agreement& agreement : component.agreements) {
    const auto has_free_row = [&](const Rows& members) {
      return std::ranges::any_of(members, [&](RowId row) { return !referring.contains(row); });
    };
    const auto free_classes = std::ranges::count_if(agreement.classes, has_free_row);
    for (const Rows& members : agreement.classes) {
      if (free_classes <= (has_free_row(members) ? 1 : 0)) continue;
      for (const RowId row : members) has_free_rival_[row] = true;
    }
  }
}

Witnesses Repairs::open_parts_of(Witnesses witnesses) const {
  std::erase_if(witnesses, [&](const Rows& rows) { return !all_stay(rows, deleted_); });
  for (Rows& rows : witnesses) {
    std::erase_if(rows, [&](RowId row) { return !places_.contains(row); });
    rows = sorted_once(std::move(rows));
  }
  std::ranges::sort(witnesses);
  witnesses.erase(std::unique(witnesses.begin(), witnesses.end()), witnesses.end());
  return witnesses;
}

// Where each witness lies in one group that nothing else touches, a repair picks a class of each group as it likes.
std::optional<bool> Repairs::covers_a_group(const Witnesses& witnesses, bool only_largest) const {
  std::map<std::size_t, std::set<std::size_t>> covered;
  bool is_complete = true;
  for (const Rows& rows : witnesses) {
    const Membership first = places_.at(rows[0]);
    const auto is_in = [&](auto member) {
      return std::ranges::all_of(rows, [&](RowId row) { return places_.at(row).*member == first.*member; });
    };
    const bool is_simple = is_in(&Membership::agreement) && is_one_agreement(components_[first.agreement]);
    is_complete = is_complete && is_simple;
    if (is_simple && is_in(&Membership::own_class)) covered[first.agreement].insert(first.own_class);
  }
  for (const auto& [component, own] : covered) {
    const std::vector<Rows>& classes = components_[component].agreements[0].classes;
    const auto end =
        std::ranges::upper_bound(classes, only_largest ? classes[0].size() : 0, std::greater(), &Rows::size);
    const auto wanted = static_cast<std::size_t>(end - classes.begin());
    if (static_cast<std::size_t>(std::distance(own.begin(), own.lower_bound(wanted))) == wanted) return true;
  }
  return is_complete ? std::optional(false) : std::nullopt;
}

RowId Repairs::Case::local(RowId row) const {
  return static_cast<RowId>(std::ranges::lower_bound(rows, row) - rows.begin());
}

Repairs::Case& Repairs::case_for(const Witnesses& witnesses) {
  std::set<std::size_t> touched;
  for (const Rows& rows : witnesses) {
    for (const RowId row : rows) touched.insert(places_.at(row).agreement);
  }
  const std::vector<std::size_t> key(touched.begin(), touched.end());
  if (const auto known = cases_.find(key); known != cases_.end()) return known->second;
  if (cases_.size() >= max_cases || (cases_.size() > 1 && rows_in_cases_ > max_rows_in_cases)) {
    cases_.clear();
    rows_in_cases_ = 0;
  }
  Conflicts joined;
  for (const std::size_t component : key) joined.add(components_[component]);
  const Rows rows = rows_of(joined);
  rows_in_cases_ += rows.size();
  Case& made = cases_.emplace(key, Case{rows, renumbered(std::move(joined), rows)}).first->second;
  made.formula = std::make_unique<Formula>(made.conflicts, rows.size(), make_solver_, effort_);
  made.memberships.resize(rows.size());
  made.conflicts_of.resize(rows.size());
  for (std::size_t i = 0; i < made.conflicts.agreements.size(); ++i) {
    const std::vector<Rows>& classes = made.conflicts.agreements[i].classes;
    for (std::size_t own = 0; own < classes.size(); ++own) {
      for (const RowId row : classes[own]) made.memberships[row].push_back({i, own});
    }
  }
  for (const Conflict& conflict : made.conflicts.conflicts) {
    for (const RowId row : conflict.rows) made.conflicts_of[row].push_back(&conflict);
  }
  return made;
}

// A minimal repair lacks a witness only if the witness, with the rows that it refers to, conflicts with what stays.
Literals Repairs::ways_to_exclude(Case& in, const Rows& witness) {
  std::set<RowId> needed;
  Rows left;
  for (const RowId row : witness) left.push_back(in.local(row));
  while (!left.empty()) {
    const RowId row = left.back();
    left.pop_back();
    if (!needed.insert(row).second) continue;
    for (const Conflict* conflict : in.conflicts_of[row]) {
      if (conflict->is_reference()) left.push_back(conflict->excuses[0][0]);
    }
  }
  Literals ways;
  std::map<std::size_t, std::size_t> classes;
  for (const RowId row : needed) {
    for (const auto [agreement, own] : in.memberships[row]) {
      const bool is_at_odds_with_itself = classes.try_emplace(agreement, own).first->second != own;
      ways.push_back(is_at_odds_with_itself ? in.formula->all_of({}) : in.formula->has_rival(agreement, own));
    }
    for (const Conflict* conflict : in.conflicts_of[row]) {
      if (conflict->is_reference()) continue;
      Literals others;
      for (const RowId other : conflict->rows) {
        if (!needed.contains(other)) others.push_back(in.formula->stays(other));
      }
      ways.push_back(in.formula->all_of(others));
    }
  }
  return ways;
}

std::optional<bool> Repairs::holds_in_minimal_repairs(const Witnesses& witnesses) {
  if (const std::optional<bool> answer = covers_a_group(witnesses, false)) return answer;
  if (witnesses.size() == 1 && std::ranges::any_of(witnesses[0], [&](RowId row) { return has_free_rival_[row]; }))
    return false;
  Case& in = case_for(witnesses);
  std::vector<Literals> clauses;
  for (const Rows& witness : witnesses) clauses.push_back(ways_to_exclude(in, witness));
  return is_impossible(*in.formula, clauses, {});
}

std::optional<bool> Repairs::holds_in_smallest_repairs(const Witnesses& witnesses) {
  if (const std::optional<bool> answer = covers_a_group(witnesses, true)) return answer;
  Case& in = case_for(witnesses);
  if (!in.optimum) {
    in.optimum = std::make_unique<Optimum>(in.conflicts, in.rows.size(), *in.formula);
    in.optimum->search();
  }
  if (!in.optimum->mark_of_optima()) return std::nullopt;
  std::vector<Literals> clauses;
  for (const Rows& witness : witnesses) {
    Literals& one_is_gone = clauses.emplace_back();
    for (const RowId row : witness) one_is_gone.push_back(-in.formula->stays(in.local(row)));
  }
  return is_impossible(*in.formula, clauses, *in.optimum->mark_of_optima());
}

TrustJudge::TrustJudge(const Conflicts& all, std::size_t rows, const SolverMaker& make_solver, Effort& effort)
    : minimal_(minimal_repairs(all, rows, make_solver, effort)),
      smallest_(smallest_repairs(all, rows, make_solver, effort)) {}

// A smallest repair is minimal, so an answer that is not likely is not certain either.
Trust TrustJudge::trust_in(const Witnesses& witnesses) {
  const auto holds = [&](Repairs& repairs, auto in_all_repairs) -> std::optional<bool> {
    const Witnesses open = repairs.open_parts_of(witnesses);
    if (open.empty() || open[0].empty()) return !open.empty();
    return (repairs.*in_all_repairs)(open);
  };
  const std::optional<bool> is_likely = holds(smallest_, &Repairs::holds_in_smallest_repairs);
  if (is_likely == false) return Trust::doubtful;
  const std::optional<bool> is_certain = holds(minimal_, &Repairs::holds_in_minimal_repairs);
  if (is_certain == true) return Trust::certain;
  undecided_ += is_likely && is_certain ? 0 : 1;
  return is_likely ? Trust::likely : Trust::doubtful;
}

}  // namespace icsimp::repair
