#include "repair/deletion/conflicts.h"

#include <algorithm>
#include <numeric>
#include <unordered_map>

namespace icsimp::repair {
namespace {

void append(Rows& rows, const Rows& more) { rows.insert(rows.end(), more.begin(), more.end()); }

class DisjointSets {
 public:
  explicit DisjointSets(std::size_t size) : parents_(size) { std::iota(parents_.begin(), parents_.end(), 0); }

  RowId root_of(RowId row) {
    while (parents_[row] != row) row = parents_[row] = parents_[parents_[row]];
    return row;
  }

  void join(const Rows& rows) {
    for (const RowId row : rows) parents_[root_of(row)] = root_of(rows[0]);
  }

 private:
  Rows parents_;
};

}  // namespace

std::size_t Agreement::largest() const {
  return static_cast<std::size_t>(std::ranges::max_element(classes, {}, &Rows::size) - classes.begin());
}

bool Limit::counts_single_rows() const {
  const auto is_like_first = [&](const Unit& unit) { return unit.rows.size() == 1 && unit.weight == units[0].weight; };
  return !units.empty() && units[0].weight > 0 && std::ranges::all_of(units, is_like_first) &&
         sorted_once(rows_of(*this)).size() == units.size() + guards.size();
}

void Conflicts::add(Conflict conflict) {
  conflict.rows = sorted_once(std::move(conflict.rows));
  for (Rows& excuse : conflict.excuses) {
    std::erase_if(excuse, [&](RowId row) { return std::ranges::binary_search(conflict.rows, row); });
    // The rows excuse themselves, as a row does that is its own parent.
    if (excuse.empty()) return;
    excuse = sorted_once(std::move(excuse));
  }
  if (conflict.rows.size() == 2 && conflict.excuses.empty()) {
    agreements.push_back({{{conflict.rows[0]}, {conflict.rows[1]}}});
  } else {
    conflicts.push_back(std::move(conflict));
  }
}

void Conflicts::add(const Conflicts& more) {
  conflicts.insert(conflicts.end(), more.conflicts.begin(), more.conflicts.end());
  agreements.insert(agreements.end(), more.agreements.begin(), more.agreements.end());
  limits.insert(limits.end(), more.limits.begin(), more.limits.end());
}

bool all_stay(const Rows& rows, const RowSet& deleted) {
  return std::ranges::none_of(rows, [&](RowId row) { return deleted[row]; });
}

bool is_broken(const Conflict& conflict, const RowSet& deleted) {
  return all_stay(conflict.rows, deleted) &&
         std::ranges::none_of(conflict.excuses, [&](const Rows& excuse) { return all_stay(excuse, deleted); });
}

bool is_broken(const Limit& limit, const RowSet& deleted) {
  Amount total = 0;
  bool is_there = !limit.may_vanish;
  for (const Limit::Unit& unit : limit.units) {
    if (!all_stay(unit.rows, deleted)) continue;
    total += unit.weight;
    is_there = true;
  }
  return is_there && total > limit.most && all_stay(limit.guards, deleted);
}

Rows rows_of(const Conflict& conflict) {
  Rows rows = conflict.rows;
  for (const Rows& excuse : conflict.excuses) append(rows, excuse);
  return rows;
}

Rows rows_of(const Agreement& agreement) {
  Rows rows;
  for (const Rows& members : agreement.classes) append(rows, members);
  return rows;
}

Rows rows_of(const Limit& limit) {
  Rows rows = limit.guards;
  for (const Limit::Unit& unit : limit.units) append(rows, unit.rows);
  return rows;
}

Rows rows_of(const Conflicts& all) {
  Rows rows;
  for (const Conflict& conflict : all.conflicts) append(rows, rows_of(conflict));
  for (const Agreement& agreement : all.agreements) append(rows, rows_of(agreement));
  for (const Limit& limit : all.limits) append(rows, rows_of(limit));
  return sorted_once(std::move(rows));
}

Rows sorted_once(Rows rows) {
  std::ranges::sort(rows);
  rows.erase(std::unique(rows.begin(), rows.end()), rows.end());
  return rows;
}

std::vector<Conflicts> components_of(Conflicts all, std::size_t rows, Effort& effort) {
  DisjointSets sets(rows + 1);
  const auto join = [&](const auto& parts) {
    for (const auto& part : parts) {
      effort.tick();
      sets.join(rows_of(part));
    }
  };
  join(all.conflicts);
  join(all.agreements);
  join(all.limits);
  std::vector<Conflicts> components;
  std::unordered_map<RowId, std::size_t> positions;
  const auto share_out = [&](auto Conflicts::*kind) {
    for (auto& part : all.*kind) {
      const Rows own = rows_of(part);
      const RowId root = own.empty() ? static_cast<RowId>(rows) : sets.root_of(own[0]);
      const auto [position, is_new] = positions.try_emplace(root, components.size());
      if (is_new) components.emplace_back();
      (components[position->second].*kind).push_back(std::move(part));
    }
  };
  share_out(&Conflicts::conflicts);
  share_out(&Conflicts::agreements);
  share_out(&Conflicts::limits);
  std::ranges::stable_sort(components, {}, &Conflicts::size);
  return components;
}

Conflicts renumbered(Conflicts all, const Rows& rows) {
  const auto renumber = [&](Rows& some) {
    for (RowId& row : some) row = static_cast<RowId>(std::ranges::lower_bound(rows, row) - rows.begin());
  };
  for (Conflict& conflict : all.conflicts) {
    renumber(conflict.rows);
    std::ranges::for_each(conflict.excuses, renumber);
  }
  for (Agreement& agreement : all.agreements) std::ranges::for_each(agreement.classes, renumber);
  for (Limit& limit : all.limits) {
    renumber(limit.guards);
    for (Limit::Unit& unit : limit.units) renumber(unit.rows);
  }
  return all;
}

}  // namespace icsimp::repair
