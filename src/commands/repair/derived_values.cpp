#include "commands/repair/derived_values.h"

#include "commands/survey/supposition.h"
#include "logic/emit/print_sql.h"
#include "logic/ir/measures.h"

namespace icsimp::commands {
namespace {

constexpr int max_derivation_rounds = 12;

class Deriver {
 public:
  Deriver(Survey& survey, const repair::Corrections& given) : survey_(survey), given_(given) {
    for (const repair::Correction& correction : given) settled_.emplace(correction.row, correction.column);
  }

  [[nodiscard]] repair::Corrections all() const {
    repair::Corrections all = given_;
    for (const auto& [cell, correction] : derived_) all.push_back(correction);
    return all;
  }

  // Returns whether anything has changed. In the last round, it only gives up what has not come to rest.
  bool derive(const DerivedValue& derived, bool is_last) {
    const logic::MismatchShape& shape = derived.shape;
    std::map<repair::RowId, std::set<std::optional<std::string>>> wanted;
    std::size_t mismatches = 0;
    const auto stored_form = [&](std::optional<std::string_view> text) {
      return text ? as_stored_in(shape.cell, std::string(*text)) : std::nullopt;
    };
    survey_.read(derived.rule, Supposition(survey_, {}, all()).applied_to(shape.mismatches), [&](enforce::Row row) {
      ++mismatches;
      if (row.nulls[0]) return;
      const Cell cell{survey_.rows.number_of(*text_at(row, 0)), shape.cell.column.sql};
      if (settled_.contains(cell)) return;
      originals_.try_emplace(cell, stored_form(text_at(row, 1)));
      wanted[cell.first].insert(stored_form(text_at(row, 3)));
    });
    for (const auto& [row, values] : wanted) {
      const Cell cell{row, shape.cell.column.sql};
      const std::optional<std::string> value = values.size() == 1 ? *values.begin() : std::nullopt;
      const auto earlier = derived_.extract(cell);
      const std::optional<repair::Correction> correction =
          value ? correction_for(derived, row, *value, mismatches) : std::nullopt;
      // The column cannot hold what the rule wants, as when it rounds.
      const bool is_futile = value == (earlier ? earlier.mapped().value : originals_.at(cell));
      if (is_last || is_futile || !correction) settled_.insert(cell);
      if (!settled_.contains(cell) && value != originals_.at(cell)) derived_.emplace(cell, *correction);
    }
    return !wanted.empty();
  }

 private:
  using Cell = std::pair<repair::RowId, std::string>;

  std::optional<repair::Correction> correction_for(const DerivedValue& derived, repair::RowId row,
                                                   const std::string& value, std::size_t mismatches) {
    const logic::MismatchShape& shape = derived.shape;
    if (!tallies_.contains(&derived)) {
      survey_.read(derived.rule, "SELECT count(*) FROM (" + logic::to_sql(shape.matches) + ") _matches",
                   [&](enforce::Row count) {
                     tallies_[&derived] = {static_cast<std::size_t>(DatumGetInt64(count.values[0])), mismatches};
                   });
    }
    const auto [agreeing, disagreeing] = tallies_.at(&derived);
    const bool is_constant = shape.wanted->pure && logic::free_aliases(shape.wanted).empty();
    if (is_constant && agreeing <= disagreeing) return std::nullopt;
    const bool is_total = logic::Measures(shape.mismatches).occurs_in(shape.wanted);
    const std::string tally = std::to_string(agreeing) + " of " + std::to_string(agreeing + disagreeing);
    const std::string reason = is_constant ? tally + " such rows say " + value
                                           : (is_total ? "its rows come to " : "the rule's formula gives ") + value +
                                                 ", and " + tally + " rows agree with theirs";
    return repair::Correction{row, shape.cell.column.sql, value,
                              0.5 + 0.45 * static_cast<double>(agreeing) / static_cast<double>(agreeing + disagreeing),
                              reason};
  }

  Survey& survey_;
  const repair::Corrections& given_;
  std::set<Cell> settled_;
  std::map<Cell, std::optional<std::string>> originals_;
  std::map<Cell, repair::Correction> derived_;
  std::map<const DerivedValue*, std::pair<std::size_t, std::size_t>> tallies_;
};

}  // namespace

void add_derived_values(Survey& survey, const std::vector<DerivedValue>& values, repair::Corrections& corrections) {
  Deriver deriver(survey, corrections);
  bool has_changed = true;
  for (int round = 1; has_changed && round <= max_derivation_rounds; ++round) {
    has_changed = false;
    for (const DerivedValue& value : values) has_changed |= deriver.derive(value, round == max_derivation_rounds);
  }
  corrections = deriver.all();
}

}  // namespace icsimp::commands
