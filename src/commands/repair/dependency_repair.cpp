#include "commands/repair/dependency_repair.h"

#include "commands/declare/indexes.h"
#include "logic/ir/order.h"

namespace icsimp::commands {
namespace {

constexpr const char* cells_alias = "_cells";
constexpr std::size_t max_sources = 1000;

// Values that are equal and yet spelled differently, as 1.0 and 1.00, get one text.
logic::Expr common_text_of(const logic::Expr& value) {
  if (value->type->equal_is_identical || !value->type->is_ordered()) return logic::as_text(value);
  return logic::opaque("first_value({0}) OVER (PARTITION BY {1})", {logic::as_text(value), value}, logic::text_type());
}

}  // namespace

std::size_t DependencyRepair::position_of(const logic::Expr& value, bool is_hidden) {
  const logic::Expr& core = logic::without_relabel(value);
  const logic::Expr& kept = core->type->equality.agrees_with(value->type->equality) ? core : value;
  const auto found =
      std::ranges::find_if(values_, [&](const logic::Expr& known) { return logic::are_alike(known, kept); });
  if (found != values_.end()) return static_cast<std::size_t>(found - values_.begin());
  const auto column = std::ranges::find(table_->columns, kept->text, &logic::Column::sql);
  const bool is_column = kept->kind == logic::Kind::column && column != table_->columns.end();
  values_.push_back(kept);
  cells_.emplace_back(is_hidden ? "" : without_aliases(kept), is_column && writable_.allows(table_, *column));
  return values_.size() - 1;
}

void DependencyRepair::add(const catalog::Rule& rule, const logic::AgreementShape& shape) {
  if (rule.depends_on_settings || rule.calls_user_code) settings_ = &rule;
  const logic::Rewrite over_cells = logic::renaming({{shape.table.alias, cells_alias}});
  const logic::Expr applies = over_cells(logic::all_of(shape.conditions));
  const auto part_for = [&](const logic::Grouping::Part& part) {
    const logic::Expr value = over_cells(part.value);
    // Its conditions may be what keeps it from failing.
    return repair::Dependency::Part{position_of(value->may_fail ? logic::only_if(applies, value) : value),
                                    part.is_strict};
  };
  repair::Dependency dependency{{}, part_for(*shape.value)};
  std::ranges::transform(shape.keys, std::back_inserter(dependency.left), part_for);
  if (!shape.conditions.empty())
    dependency.left.push_back({position_of(logic::only_if(applies, logic::truth(true)), true)});
  dependencies_.push_back(std::move(dependency));
}

// A column with more than `max_values` is not read to its end.
void DependencyRepair::read_into(repair::Cells& cells, const logic::Exprs& values, repair::Rows& rows,
                                 std::size_t max_values) {
  logic::Query query{.outputs = {{"_id", logic::id_of(cells_alias)}},
                     .from = {{logic::table_source(cells_alias, table_)}}};
  for (const logic::Expr& value : values) query.outputs.push_back({"_" + std::to_string(query.outputs.size()), value});
  survey_.read(settings_, query, [&](enforce::Row row) {
    rows.push_back(survey_.rows.number_of(*text_at(row, 0)));
    for (std::size_t i = 0; i < cells.size(); ++i) {
      if (cells[i].values() > max_values) continue;
      const std::optional<std::string_view> text = text_at(row, i + 1);
      text ? cells[i].add(*text) : cells[i].add_null();
    }
  });
}

repair::Cells DependencyRepair::read_sources() {
  repair::Cells all;
  logic::Exprs texts;
  for (const logic::Column& of : table_->columns) {
    if (of.type->has_parts || std::ranges::count(cells_, of.sql, &repair::ColumnCells::name) > 0) continue;
    all.emplace_back(of.sql, false);
    texts.push_back(logic::as_text(logic::column_of(cells_alias, of)));
  }
  repair::Rows order;
  read_into(all, texts, order, max_sources);
  repair::Cells sources;
  for (repair::ColumnCells& column : all) {
    if (column.cells.size() != order.size()) continue;
    std::vector<repair::ValueId> by_number(survey_.rows.size());
    for (std::size_t i = 0; i < order.size(); ++i) by_number[order[i]] = column.cells[i];
    std::ranges::transform(rows_, column.cells.begin(), [&](repair::RowId row) { return by_number[row]; });
    sources.push_back(std::move(column));
  }
  return sources;
}

repair::Corrections DependencyRepair::corrections() {
  survey_.begin("weighing the dependencies of " + table_->name);
  logic::Exprs texts;
  std::ranges::transform(values_, std::back_inserter(texts), common_text_of);
  read_into(cells_, texts, rows_, SIZE_MAX);
  repair::Corrections found = repair::correct_dependencies(
      cells_, dependencies_, [&] { return read_sources(); }, survey_);
  for (repair::Correction& correction : found) correction.row = rows_[correction.row];
  return found;
}

}  // namespace icsimp::commands
