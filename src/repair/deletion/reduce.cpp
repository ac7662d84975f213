#include "repair/deletion/reduce.h"

#include <algorithm>
#include <map>
#include <set>
#include <unordered_map>
#include <utility>

namespace icsimp::repair {
namespace {

// Spreads marks from the excuses of conflicts to their rows: `spread` hears of each conflict once all its excuses have
// a marked row, and may mark more.
class ExcuseWatch {
 public:
  ExcuseWatch(const std::vector<Conflict>& conflicts, RowSet& marked) : marked_(marked) {
    for (std::size_t i = 0; i < conflicts.size(); ++i) {
      std::size_t intact = 0;
      for (const Rows& excuse : conflicts[i].excuses) {
        if (!all_stay(excuse, marked)) continue;
        ++intact;
        for (const RowId row : excuse) excuses_with_[row].push_back(owners_.size());
        owners_.push_back(i);
      }
      intact_.push_back(intact);
      if (intact == 0) unexcused_.push_back(i);
    }
    is_hit_.resize(owners_.size());
  }

  void mark(RowId row) {
    if (marked_[row]) return;
    marked_[row] = true;
    const auto found = excuses_with_.find(row);
    if (found == excuses_with_.end()) return;
    for (const std::size_t excuse : found->second) {
      if (is_hit_[excuse]) continue;
      is_hit_[excuse] = true;
      if (--intact_[owners_[excuse]] == 0) unexcused_.push_back(owners_[excuse]);
    }
  }

  template <typename Spread>
  void run(Effort& effort, const Spread& spread) {
    while (!unexcused_.empty()) {
      effort.tick();
      const std::size_t next = unexcused_.back();
      unexcused_.pop_back();
      spread(next);
    }
  }

 private:
  RowSet& marked_;
  std::unordered_map<RowId, std::vector<std::size_t>> excuses_with_;
  std::vector<std::size_t> owners_;  // by excuse
  std::vector<bool> is_hit_;
  std::vector<std::size_t> intact_;  // by conflict
  std::vector<std::size_t> unexcused_;
};

void leave_out(Conflicts& all, const RowSet& deleted) {
  const auto is_gone = [&](const Rows& rows) { return !all_stay(rows, deleted); };
  for (Agreement& agreement : all.agreements) {
    for (Rows& members : agreement.classes) std::erase_if(members, [&](RowId row) { return deleted[row]; });
    std::erase(agreement.classes, Rows());
  }
  std::erase_if(all.agreements, [](const Agreement& agreement) { return agreement.classes.size() < 2; });
  for (Conflict& conflict : std::exchange(all.conflicts, {})) {
    std::erase_if(conflict.excuses, is_gone);
    if (!is_gone(conflict.rows)) all.add(std::move(conflict));
  }
  for (Limit& limit : all.limits)
    std::erase_if(limit.units, [&](const Limit::Unit& unit) { return is_gone(unit.rows); });
  std::erase_if(all.limits, [&](const Limit& limit) {
    Amount at_worst = 0;
    for (const Limit::Unit& unit : limit.units) at_worst += std::max<Amount>(unit.weight, 0);
    return is_gone(limit.guards) || at_worst <= limit.most || (limit.may_vanish && limit.units.empty());
  });
}

// A guard whose loss would take every unit along is no way out of its own.
void drop_hollow_guards(Conflicts& all) {
  if (all.limits.empty()) return;
  std::set<std::pair<RowId, RowId>> references;
  for (const Conflict& conflict : all.conflicts) {
    if (conflict.is_reference()) references.emplace(conflict.rows[0], conflict.excuses[0][0]);
  }
  for (Limit& limit : all.limits) {
    if (!limit.may_vanish && limit.most < 0) continue;
    std::erase_if(limit.guards, [&](RowId guard) {
      return std::ranges::all_of(limit.units, [&](const Limit::Unit& unit) {
        return std::ranges::any_of(unit.rows, [&](RowId row) { return references.contains({row, guard}); });
      });
    });
  }
}

// A row is at risk if it is in a broken rule, or in one that the loss of rows at risk could break. No other row is
// ever deleted.
void drop_undisturbed(Conflicts& all, std::size_t rows, Effort& effort) {
  RowSet at_risk(rows);
  const RowSet nothing(rows);
  ExcuseWatch watch(all.conflicts, at_risk);
  const auto mark_all = [&](const Rows& some) { std::ranges::for_each(some, [&](RowId row) { watch.mark(row); }); };
  for (const Agreement& agreement : all.agreements) mark_all(rows_of(agreement));
  Conflicts disturbed{.conflicts = {}, .agreements = std::move(all.agreements), .limits = {}};
  for (bool has_grown = true; has_grown;) {
    watch.run(effort,
              [&](std::size_t position) { mark_all(disturbed.conflicts.emplace_back(all.conflicts[position]).rows); });
    has_grown = std::erase_if(all.limits, [&](const Limit& limit) {
                  effort.tick();
                  if (!is_broken(limit, nothing) && all_stay(rows_of(limit), at_risk)) return false;
                  mark_all(rows_of(disturbed.limits.emplace_back(limit)));
                  return true;
                }) > 0;
  }
  all = std::move(disturbed);
}

// Rows that must agree on each of several columns must agree on all of them together.
void merge_agreements(std::vector<Agreement>& agreements, Effort& effort) {
  std::map<Rows, std::vector<std::size_t>> classes_by_rows;
  for (const Agreement& agreement : agreements) {
    effort.tick();
    const auto entry = classes_by_rows.try_emplace(sorted_once(rows_of(agreement))).first;
    const Rows& rows = entry->first;
    std::vector<std::size_t>& classes = entry->second;
    classes.resize(rows.size());
    std::size_t next = 0;
    for (const Rows& members : agreement.classes) {
      std::map<std::size_t, std::size_t> refined;
      for (const RowId row : members) {
        std::size_t& own = classes[static_cast<std::size_t>(std::ranges::lower_bound(rows, row) - rows.begin())];
        const auto [found, is_new] = refined.try_emplace(own, next);
        next += is_new ? 1 : 0;
        own = found->second;
      }
    }
  }
  agreements.clear();
  for (const auto& [rows, classes] : classes_by_rows) {
    Agreement& merged = agreements.emplace_back(Agreement{std::vector<Rows>(std::ranges::max(classes) + 1)});
    for (std::size_t i = 0; i < rows.size(); ++i) merged.classes[classes[i]].push_back(rows[i]);
    // Of equal classes, that of the earliest row stays.
    std::ranges::sort(merged.classes);
  }
}

}  // namespace

void settle_forced(Conflicts& all, RowSet& deleted, Effort& effort) {
  ExcuseWatch watch(all.conflicts, deleted);
  watch.run(effort, [&](std::size_t position) {
    if (all.conflicts[position].rows.size() == 1) watch.mark(all.conflicts[position].rows[0]);
  });
  leave_out(all, deleted);
}

void drop_needless(Conflicts& all, std::size_t rows, Effort& effort) {
  drop_hollow_guards(all);
  drop_undisturbed(all, rows, effort);
  merge_agreements(all.agreements, effort);
}

}  // namespace icsimp::repair
