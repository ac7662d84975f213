#include "commands/repair/deletions.h"

#include "commands/repair/acceptance.h"
#include "commands/repair/writable.h"
#include "commands/survey/conflict_reader.h"
#include "commands/survey/supposition.h"
#include "repair/admit.h"
#include "repair/deletion/orders.h"

namespace icsimp::commands {
namespace {

using repair::Rows;

// Each round reads the doubtful rules again.
constexpr int max_exact_rounds = 30;
constexpr int rounds_before_doubling = 4;

// Solves the conflicts, and tests the result against the rules that they may fall short of. A violation that is left
// becomes a conflict if every repair has to meet that. Otherwise some of its rows are simply picked, and the lower
// bound stays.
class Planner {
 public:
  explicit Planner(Survey& survey) : survey_(survey), reader_(survey, ConflictReader::Orders::apart) {}

  DeletionPlan plan() {
    std::optional<repair::Deletions> found = solve({});
    std::size_t lower_bound = found ? found->lower_bound : 0;
    for (int round = 0; found; ++round) {
      const std::vector<Left> left = violations_after(found->rows);
      if (left.empty()) break;
      lower_bound = std::max<std::size_t>(lower_bound, 1);
      if (!(picked_.empty() && round < max_exact_rounds && !survey_.is_out_of_time() && learn_from(left)))
        pick_from(left, found->rows);
      found = solve(picked_);
      if (found && picked_.empty()) lower_bound = std::max(lower_bound, found->lower_bound);
    }
    if (!found) {
      throw UserError(sqlstate::not_in_prerequisite_state, "found no rows whose deletion would remove all violations",
                      "A rule needs more rows than there are, or a rule about changes forbids the deletions.");
    }
    give_back(*found);
    DeletionPlan plan{{found->rows, lower_bound}};
    plan.reasons = reasons_for(plan.rows);
    return plan;
  }

 private:
  struct Left {
    const ConflictReader::Doubt* doubt;
    Rows rows;
  };

  std::optional<repair::Deletions> solve(const Rows& picked) {
    repair::Conflicts more = learnt_;
    for (const repair::RowId row : picked) more.add(repair::Conflict{{row}});
    return repair::fewest_in_order(reader_.disorders(), survey_, [&](const repair::Conflicts& inversions) {
      repair::Conflicts given = more;
      given.add(inversions);
      conflicts_ = reader_.read_all(given);
      survey_.begin("searching for the fewest deletions");
      survey_.start_search();
      return repair::fewest_deletions(conflicts_, survey_.rows.size(), survey_.make_solver, survey_);
    });
  }

  std::vector<Left> violations_after(const Rows& deleted) {
    const Supposition state(survey_, deleted);
    std::vector<Left> left;
    for (const ConflictReader::Doubt& doubt : reader_.doubts()) {
      if (deleted.empty() && !doubt.of->is_chosen) continue;
      const auto which = doubt.of->is_chosen ? Supposition::Which::all : Supposition::Which::added;
      for (Rows& rows : state.violations_of(doubt.of->rule, doubt.denial, which))
        left.push_back({&doubt, std::move(rows)});
    }
    for (const repair::RowId row : left.empty() ? children_that_cannot_stay(deleted) : Rows())
      left.push_back({nullptr, {row}});
    return left;
  }

  // A child whose reference is set to NULL stays, if the rules and the constraints accept that.
  Rows children_that_cannot_stay(const Rows& deleted) {
    Rows refused;
    repair::Corrections nulls;
    std::map<repair::RowId, std::size_t> lacking;
    for (const ConflictReader::Reset& reset : reader_.resets_by(deleted)) {
      for (const AttrNumber number : reset.key->reset_columns) {
        const logic::Column& column = *std::ranges::find(reset.table->columns, number, &logic::Column::number);
        const bool can_be_tested = reset.key->sets_null && writable_.allows(reset.table, column, true);
        for (const repair::RowId row : reset.children) {
          ++lacking[row];
          if (can_be_tested) nulls.push_back({row, column.sql, "", 1, "", true});
        }
      }
    }
    for (const repair::Correction& accepted : acceptable_part_of(survey_, std::move(nulls), deleted))
      --lacking[accepted.row];
    for (const auto& [row, count] : lacking) {
      if (count > 0) refused.push_back(row);
    }
    return refused;
  }

  bool learn_from(const std::vector<Left>& left) {
    const std::size_t before = learnt_.size();
    for (const Left& violation : left) {
      if (violation.doubt && violation.doubt->is_monotone) learnt_.add(repair::Conflict{violation.rows});
    }
    return learnt_.size() > before;
  }

  void pick_from(const std::vector<Left>& left, const Rows& deleted) {
    const std::size_t each = std::size_t{1} << std::clamp(picking_rounds_++ - rounds_before_doubling, 0, 30);
    std::map<repair::RowId, std::size_t> degrees;
    for (const Left& violation : left) {
      for (const repair::RowId row : violation.rows) ++degrees[row];
    }
    std::set<repair::RowId> fresh;
    for (const Left& violation : left) {
      Rows rows = violation.rows;
      if (std::ranges::any_of(rows, [&](repair::RowId row) { return fresh.contains(row); })) continue;
      std::erase_if(rows, [&](repair::RowId row) { return std::ranges::binary_search(deleted, row); });
      std::ranges::stable_sort(rows, {}, [&](repair::RowId row) { return degrees[row]; });
      fresh.insert(rows.end() - static_cast<std::ptrdiff_t>(std::min(each, rows.size())), rows.end());
    }
    if (fresh.empty()) {
      throw UserError(sqlstate::feature_not_supported,
                      "cannot tell which rows to delete for constraint \"" + left[0].doubt->of->rule.name + "\"",
                      "Its violation lists no stored row. Repair it by hand, or name another constraint.");
    }
    picked_.insert(picked_.end(), fresh.begin(), fresh.end());
  }

  void give_back(repair::Deletions& best) {
    const auto can_stay = [&](const Rows& spared) {
      const Rows sorted = repair::sorted_once(spared);
      Rows rest = picked_;
      std::erase_if(rest, [&](repair::RowId row) { return std::ranges::binary_search(sorted, row); });
      const std::optional<repair::Deletions> found = solve(rest);
      if (!found || found->rows.size() > best.rows.size() || !violations_after(found->rows).empty()) return false;
      best = *found;
      return true;
    };
    if (!picked_.empty()) repair::admit(picked_, can_stay, [&] { return !survey_.is_out_of_time(); });
  }

  [[nodiscard]] std::vector<std::string> reasons_for(const Rows& rows) const {
    repair::RowSet deleted(survey_.rows.size());
    for (const repair::RowId row : rows) deleted[row] = true;
    std::map<repair::RowId, std::string> reasons;
    const auto give = [&](const Rows& some, const std::string& reason) {
      for (const repair::RowId row : some) {
        if (deleted[row]) reasons.try_emplace(row, reason);
      }
    };
    for (const repair::Agreement& agreement : conflicts_.agreements) {
      const Rows all = repair::rows_of(agreement);
      const auto staying = std::ranges::count_if(all, [&](repair::RowId row) { return !deleted[row]; });
      for (const Rows& members : agreement.classes) {
        if (staying > 0 && std::ranges::all_of(members, [&](repair::RowId row) { return deleted[row]; }))
          give(members,
               "conflicts with " + (staying == 1 ? "a row that stays" : std::to_string(staying) + " rows that stay"));
      }
    }
    for (const repair::Conflict& conflict : conflicts_.conflicts) {
      if (std::ranges::none_of(conflict.excuses, [&](const Rows& excuse) { return repair::all_stay(excuse, deleted); }))
        give(conflict.rows, conflict.excuses.empty() ? "is in a violation" : "needs a row that is deleted");
    }
    for (const repair::Limit& limit : conflicts_.limits)
      give(repair::rows_of(limit), "belongs to a group whose total is out of bounds");
    give(rows, "is in a violation");
    std::vector<std::string> in_order;
    for (const repair::RowId row : rows) in_order.push_back(reasons.at(row));
    return in_order;
  }

  Survey& survey_;
  ConflictReader reader_;
  Writable writable_{survey_};
  repair::Conflicts conflicts_;
  repair::Conflicts learnt_;
  Rows picked_;
  int picking_rounds_ = 0;
};

}  // namespace

DeletionPlan plan_deletions(Survey& survey) { return Planner(survey).plan(); }

}  // namespace icsimp::commands
