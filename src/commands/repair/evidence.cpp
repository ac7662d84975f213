#include "commands/repair/evidence.h"

#include "commands/declare/indexes.h"
#include "commands/survey/groups.h"
#include "logic/emit/print_sql.h"
#include "repair/update/copies.h"
#include "repair/update/order.h"
#include "repair/update/spelling.h"

namespace icsimp::commands {
namespace {

// By the number of edits.
constexpr std::array confidence_in_match{0.95, 0.8, 0.6};

std::optional<std::string> copy_of(std::optional<std::string_view> text) {
  return text ? std::optional<std::string>(*text) : std::nullopt;
}

void add_if_it_fits(repair::Corrections& corrections, const logic::StoredCell& cell, repair::Correction correction) {
  const std::optional<std::string> stored = as_stored_in(cell, correction.value);
  if (!stored) return;
  correction.value = *stored;
  corrections.push_back(std::move(correction));
}

}  // namespace

repair::Corrections Evidence::for_order(const logic::OrderShape& shape) const {
  repair::Corrections corrections;
  for (const auto& roles : {std::pair{shape.first, shape.second}, {shape.second, shape.first}}) {
    logic::Block block{{shape.table}};
    const std::optional<logic::StoredCell> cell = logic::cell_behind(roles.second, block);
    if (!cell || !writable.allows(cell->table, cell->column)) continue;
    read_disorders(survey, rule, logic::ranked_rows(shape, roles.first, roles.second),
                   [&](const repair::RankedGroup& group, const std::vector<std::string>& texts) {
                     std::ranges::move(
                         repair::correct_order(group, texts, cell->column.sql, without_aliases(roles.first)),
                         std::back_inserter(corrections));
                   });
  }
  // Either column would do, so the better supported one changes.
  std::ranges::stable_sort(corrections, {},
                           [](const repair::Correction& each) { return std::pair(each.row, -each.confidence); });
  const auto share_row = [](const auto& one, const auto& other) { return one.row == other.row; };
  corrections.erase(std::unique(corrections.begin(), corrections.end(), share_row), corrections.end());
  return corrections;
}

repair::Corrections Evidence::for_reference(const logic::ReferenceShape& shape) const {
  if (!writable.allows(shape.cell.table, shape.cell.column, true)) return {};
  repair::NearMatches matches;
  std::map<repair::RowId, std::size_t> references;
  survey.read(&rule, shape.broken, [&](enforce::Row row) {
    if (!row.nulls[0] && !row.nulls[2])
      references[survey.rows.number_of(*text_at(row, 0))] = matches.add_reference(*text_at(row, 1), *text_at(row, 2));
  });
  if (references.empty()) return {};
  survey.read(&rule, shape.keys, [&](enforce::Row row) {
    if (!row.nulls[1]) matches.offer_key(*text_at(row, 0), *text_at(row, 1), survey);
  });
  repair::Corrections corrections;
  for (const auto& [row, reference] : references) {
    const std::optional<repair::NearMatches::Match> match = matches.match_of(reference);
    if (!match) continue;
    const char* distance = match->edits == 0   ? "differs only in case or spaces"
                           : match->edits == 1 ? "is one edit away"
                                               : "is two edits away";
    add_if_it_fits(corrections, shape.cell,
                   {row, shape.cell.column.sql, match->key, confidence_in_match.at(match->edits),
                    match->key + " in " + shape.target->name + " " + distance + ", and no other is as near"});
  }
  return corrections;
}

repair::Corrections Evidence::for_copy(const logic::MismatchShape& shape) const {
  const std::array cells{shape.cell, *shape.other};
  const auto side_of = [&](const logic::StoredCell& cell) {
    return repair::Copies::Side{cell.column.sql, cell.table->name, writable.allows(cell.table, cell.column)};
  };
  if (!side_of(cells[0]).is_writable && !side_of(cells[1]).is_writable) return {};
  repair::Copies copies(side_of(cells[0]), side_of(cells[1]));
  std::array<repair::Rows, 2> involved;
  survey.read(&rule, shape.mismatches, [&](enforce::Row row) {
    if (row.nulls[0] || row.nulls[2]) return;
    for (std::size_t side = 0; side < 2; ++side)
      involved.at(side).push_back(survey.rows.number_of(*text_at(row, 2 * side)));
    copies.add_disagreement(involved[0].back(), copy_of(text_at(row, 1)), involved[1].back(), copy_of(text_at(row, 3)));
  });
  if (involved[0].empty()) return {};
  const std::string matches = logic::to_sql(shape.matches);
  for (std::size_t side = 0; side < 2; ++side) {
    std::string ids;
    for (const repair::RowId row : involved.at(side))
      ids += (ids.empty() ? "\"" : ",\"") + survey.rows.id_of(row) + "\"";
    const std::string id = shape.matches.outputs[side].name;
    survey.read(&rule,
                "SELECT " + id + ", count(*) FROM (" + matches + ") _matches WHERE " + id + " = ANY ('{" + ids +
                    "}') GROUP BY 1",
                [&](enforce::Row row) {
                  copies.add_agreements({side, survey.rows.number_of(*text_at(row, 0))},
                                        static_cast<std::size_t>(DatumGetInt64(row.values[1])));
                });
  }
  repair::Corrections corrections;
  for (const repair::Correction& correction : copies.corrections()) {
    const bool is_first =
        correction.column == cells[0].column.sql && survey.rows.is_in(*cells[0].table, correction.row);
    add_if_it_fits(corrections, cells.at(is_first ? 0 : 1), correction);
  }
  return corrections;
}

}  // namespace icsimp::commands
