#include "repair/deletion/direct.h"

#include <algorithm>

#include "repair/deletion/reduce.h"

namespace icsimp::repair {
namespace {

Rows dissenters_of(Agreement agreement) {
  agreement.classes.erase(agreement.classes.begin() + static_cast<std::ptrdiff_t>(agreement.largest()));
  return rows_of(agreement);
}

// The heaviest units go first, and of equal ones the latest. Empty if no loss of units will do.
std::optional<Rows> shed_weight(Limit limit) {
  std::ranges::stable_sort(limit.units, {}, &Limit::Unit::weight);
  Amount total = 0;
  for (const Limit::Unit& unit : limit.units) total += unit.weight;
  Rows shed;
  for (; total > limit.most && !limit.units.empty(); limit.units.pop_back()) {
    const Limit::Unit& unit = limit.units.back();
    if (unit.rows.empty()) return std::nullopt;
    shed.push_back(unit.rows.back());
    total -= unit.weight;
  }
  return total <= limit.most || limit.may_vanish ? std::optional(shed) : std::nullopt;
}

Limit as_left_by(Limit limit, const RowSet& deleted) {
  std::erase_if(limit.units, [&](const Limit::Unit& unit) { return !all_stay(unit.rows, deleted); });
  return limit;
}

// Returns whether it deleted any.
bool delete_for_one_round(const Conflicts& all, RowSet& deleted, Effort& effort) {
  bool has_deleted = false;
  const auto remove = [&](const Rows& rows) {
    effort.tick();
    for (const RowId row : rows) deleted[row] = has_deleted = true;
  };
  std::vector<std::size_t> degrees(deleted.size());
  for (const Conflict& conflict : all.conflicts) {
    for (const RowId row : conflict.rows) degrees[row] += conflict.excuses.empty() ? 1 : 0;
  }
  for (const Agreement& agreement : all.agreements) {
    const Rows rows = rows_of(agreement);
    for (const Rows& members : agreement.classes) {
      for (const RowId row : members) degrees[row] += rows.size() - members.size();
    }
  }
  for (Agreement agreement : all.agreements) {
    for (Rows& members : agreement.classes) std::erase_if(members, [&](RowId row) { return deleted[row]; });
    // Of equal classes, the one with the fewest conflicts stays.
    std::ranges::stable_sort(agreement.classes, {},
                             [&](const Rows& members) { return members.empty() ? 0 : degrees[members[0]]; });
    remove(dissenters_of(std::move(agreement)));
  }
  for (const Conflict& conflict : all.conflicts) {
    if (!conflict.rows.empty() && is_broken(conflict, deleted))
      remove({std::ranges::max(conflict.rows, {}, [&](RowId row) { return degrees[row]; })});
  }
  for (const Limit& limit : all.limits) {
    if (!is_broken(limit, deleted)) continue;
    remove(shed_weight(as_left_by(limit, deleted)).value_or(limit.guards.empty() ? Rows() : Rows{limit.guards.back()}));
  }
  return has_deleted;
}

// Brings back each row that is in nothing but agreements, and that all of them have room for.
void restore_needless(const Conflicts& all, RowSet& deleted) {
  constexpr std::size_t no_class = SIZE_MAX;
  std::vector<std::size_t> staying(all.agreements.size(), no_class);
  std::vector<std::vector<std::pair<std::size_t, std::size_t>>> memberships(deleted.size());
  for (std::size_t i = 0; i < all.agreements.size(); ++i) {
    for (std::size_t own = 0; own < all.agreements[i].classes.size(); ++own) {
      for (const RowId row : all.agreements[i].classes[own]) {
        memberships[row].emplace_back(i, own);
        if (!deleted[row]) staying[i] = own;
      }
    }
  }
  for (const RowId row : rows_of(Conflicts{all.conflicts, {}, all.limits})) memberships[row].clear();
  for (RowId row = 0; row < deleted.size(); ++row) {
    const auto has_room = [&](auto place) {
      return staying[place.first] == no_class || staying[place.first] == place.second;
    };
    if (memberships[row].empty() || !std::ranges::all_of(memberships[row], has_room)) continue;
    deleted[row] = false;
    for (const auto& [agreement, own] : memberships[row]) staying[agreement] = own;
  }
}

}  // namespace

std::optional<Rows> closed_form(const Conflicts& component) {
  if (component.size() != 1) return std::nullopt;
  if (!component.agreements.empty()) return dissenters_of(component.agreements[0]);
  if (!component.conflicts.empty()) {
    const Conflict& conflict = component.conflicts[0];
    if (!conflict.excuses.empty()) return Rows();
    return conflict.rows.empty() ? std::nullopt : std::optional(Rows{conflict.rows.back()});
  }
  const Limit& limit = component.limits[0];
  const auto is_one_row = [](const Limit::Unit& unit) { return unit.rows.size() == 1; };
  if (!std::ranges::all_of(limit.units, is_one_row) || rows_of(component).size() != rows_of(limit).size())
    return std::nullopt;
  std::optional<Rows> shed = shed_weight(limit);
  return limit.guards.empty() || (shed && shed->size() <= 1) ? shed : Rows{limit.guards.back()};
}

std::optional<Rows> greedy_deletions(Conflicts component, std::size_t rows, Effort& effort) {
  RowSet deleted(rows);
  const Conflicts whole = component;
  while (delete_for_one_round(component, deleted, effort)) settle_forced(component, deleted, effort);
  const auto is_left_broken = [&](const auto& part) { return is_broken(part, deleted); };
  if (std::ranges::any_of(component.conflicts, is_left_broken) || std::ranges::any_of(component.limits, is_left_broken))
    return std::nullopt;
  restore_needless(whole, deleted);
  Rows chosen;
  for (RowId row = 0; row < rows; ++row) {
    if (deleted[row]) chosen.push_back(row);
  }
  return chosen;
}

}  // namespace icsimp::repair
