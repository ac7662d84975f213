#include "repair/deletion/formula.h"

#include <algorithm>
#include <map>

namespace icsimp::repair {
namespace {

constexpr std::chrono::microseconds least_grace{300};

}  // namespace

Formula::Formula(const Conflicts& all, std::size_t rows, const SolverMaker& make_solver, Effort& effort)
    : all_(all), effort_(effort), solver_(make_solver()) {
  number_rows(rows);
  for (const Agreement& agreement : all.agreements) add_agreement(agreement);
  for (const Limit& limit : all.limits) add_limit(limit);
  for (const Conflict& conflict : all.conflicts) {
    Literals clause;
    for (const RowId row : conflict.rows) clause.push_back(-stays(row));
    for (const Rows& excuse : conflict.excuses) clause.push_back(all_stay(excuse));
    add(clause);
  }
}

void Formula::number_rows(std::size_t rows) {
  std::vector<std::vector<std::size_t>> memberships(rows);
  std::size_t next = 0;
  for (const Agreement& agreement : all_.agreements) {
    for (const Rows& members : agreement.classes) {
      for (const RowId row : members) memberships[row].push_back(next);
      ++next;
    }
  }
  const auto set_apart = [&](const auto& part) {
    for (const RowId row : rows_of(part)) memberships[row] = {next++};
  };
  std::ranges::for_each(all_.conflicts, set_apart);
  std::ranges::for_each(all_.limits, set_apart);
  std::map<std::vector<std::size_t>, Literal> twins;
  for (std::vector<std::size_t>& own : memberships) {
    effort_.tick();
    Literal& literal = twins[std::move(own)];
    if (literal == 0) literal = new_variable();
    stays_.push_back(literal);
  }
}

void Formula::add(const Literals& clause) {
  effort_.tick();
  solver_->add(clause);
}

Literal Formula::all_of(const Literals& parts) {
  if (parts.size() == 1) return parts[0];
  const Literal all = new_variable();
  Literals unless_one_fails{all};
  for (const Literal part : parts) {
    add({-all, part});
    unless_one_fails.push_back(-part);
  }
  add(unless_one_fails);
  return all;
}

Literal Formula::all_stay(const Rows& rows) {
  Literals parts;
  for (const RowId row : rows) parts.push_back(stays(row));
  return all_of(parts);
}

void Formula::add_agreement(const Agreement& agreement) {
  Literals& present = has_class_.emplace_back();
  Literal any_before = 0;
  for (const Rows& members : agreement.classes) {
    Literals gone;
    for (const RowId row : members) gone.push_back(-stays(row));
    std::ranges::sort(gone);
    gone.erase(std::unique(gone.begin(), gone.end()), gone.end());
    const Literal own = present.emplace_back(-all_of(gone));
    if (any_before != 0) add({-any_before, -own});
    any_before = any_before == 0 ? own : -all_of({-any_before, -own});
  }
  present.push_back(any_before);
}

Literal Formula::has_rival(std::size_t agreement, std::size_t own_class) {
  return all_of({has_class_[agreement].back(), -has_class_[agreement][own_class]});
}

// A totalizer.
Literals Formula::counter_of(std::span<const Literal> inputs, std::size_t size) {
  if (inputs.size() <= 1) return {inputs.begin(), inputs.end()};
  const Literals left = counter_of(inputs.first(inputs.size() / 2), size);
  const Literals right = counter_of(inputs.subspan(inputs.size() / 2), size);
  Literals sum(std::min(size, inputs.size()));
  for (Literal& more_than : sum) more_than = new_variable();
  for (std::size_t i = 0; i <= left.size(); ++i) {
    for (std::size_t j = i == 0 ? 1 : 0; j <= right.size() && i + j <= sum.size(); ++j) {
      Literals clause{sum[i + j - 1]};
      if (i > 0) clause.push_back(-left[i - 1]);
      if (j > 0) clause.push_back(-right[j - 1]);
      add(clause);
    }
  }
  return sum;
}

void Formula::add_limit(const Limit& limit) {
  const Amount allowed = limit.most >= 0 && limit.counts_single_rows() ? limit.most / limit.units[0].weight : -1;
  if (allowed < 0 || allowed * static_cast<Amount>(limit.units.size()) > max_counter_cost)
    return unencoded_.push_back(&limit);
  Literals units;
  for (const Limit::Unit& unit : limit.units) units.push_back(stays(unit.rows[0]));
  const auto most = static_cast<std::size_t>(allowed);
  if (most < units.size()) add({-all_stay(limit.guards), -counter_of(units, most + 1)[most]});
}

// As few of the heaviest units as are too heavy together, for as long as no unit with a negative weight comes back.
Literals Formula::clause_against(const Limit& limit, const RowSet& deleted) {
  Literals clause;
  for (const RowId guard : limit.guards) clause.push_back(-stays(guard));
  std::vector<const Limit::Unit*> present;
  Amount total = 0;
  for (const Limit::Unit& unit : limit.units) {
    const bool is_present = repair::all_stay(unit.rows, deleted);
    if (is_present) present.push_back(&unit);
    if (unit.weight < 0) is_present ? void(total += unit.weight) : clause.push_back(all_stay(unit.rows));
  }
  std::ranges::stable_sort(present, std::greater(), &Limit::Unit::weight);
  for (std::size_t i = 0; i < present.size() && (total <= limit.most || (i == 0 && limit.may_vanish)); ++i) {
    for (const RowId row : present[i]->rows) clause.push_back(-stays(row));
    total += std::max<Amount>(present[i]->weight, 0);
  }
  return clause;
}

// Returns whether the model breaks a limit that has no counter.
bool Formula::refute_excess() {
  if (unencoded_.empty()) return false;
  RowSet deleted(stays_.size());
  for (const RowId row : deleted_rows()) deleted[row] = true;
  bool has_excess = false;
  for (const Limit* limit : unencoded_) {
    if (!is_broken(*limit, deleted)) continue;
    add(clause_against(*limit, deleted));
    has_excess = true;
  }
  return has_excess;
}

std::optional<bool> Formula::solve(const Literals& assumptions) {
  const auto is_late = [&] {
    return effort_.is_out_of_time() && std::chrono::steady_clock::now() - start_ > effort_.grace;
  };
  const std::function<bool()> should_stop = [&] { return effort_.needs_check() || is_late(); };
  while (!is_late()) {
    effort_.check();
    const std::optional<bool> answer = solver_->solve(assumptions, should_stop);
    if (answer && !(*answer && refute_excess())) return answer;
  }
  effort_.grace = std::max(least_grace, effort_.grace * 9 / 10);
  return std::nullopt;
}

Rows Formula::deleted_rows() {
  Rows deleted;
  for (RowId row = 0; row < stays_.size(); ++row) {
    if (!solver_->is_true(stays(row))) deleted.push_back(row);
  }
  return deleted;
}

}  // namespace icsimp::repair
