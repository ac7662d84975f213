#include "logic/emit/describe.h"

#include <algorithm>

#include "logic/emit/print_sql.h"
#include "logic/identity/origins.h"
#include "logic/ir/traverse.h"
#include "logic/normalise/guards.h"

namespace icsimp::logic {
namespace {

// What a gap comes to where it counts, without the tests around it.
Expr plain_gap(const Expr& gap) {
  if (gap->kind == Kind::choice && gap->args.size() == 2) return plain_gap(gap->args[1]);
  return gap;
}

// Each level of subqueries may double a formula. One that nobody would read keeps its column's name.
constexpr std::size_t max_formula_size = 1000;

// Puts their formulas in the place of the columns of the query's subqueries.
Rewrite in_terms_of_tables(const Query& query) {
  const auto formulas = std::make_shared<std::map<ColumnName, Expr>>();
  Rewrite expand{.on_expr = [formulas](const Expr& part) -> Expr {
    if (part->query) return part;
    const auto found = part->kind == Kind::column ? formulas->find(name_of(part)) : formulas->end();
    return found == formulas->end() ? nullptr : found->second;
  }};
  // Inner sources come first.
  Rewrite{.on_source = [&](const Source& source) {
    if (!source.query || source.query->form != Form::select) return;
    for (const Output& output : source.query->outputs) {
      const Expr formula = expand(output.value);
      if (formula->size <= std::max(max_formula_size, output.value->size))
        (*formulas)[{source.alias, output.name}] = formula;
    }
  }}(query);
  return expand;
}

}  // namespace

std::vector<std::string> describe_outputs(const Denial& denial) {
  const Rewrite expand = in_terms_of_tables(denial.cases);
  std::vector<std::string> texts;
  for (const Output& output : denial.cases.outputs) {
    const Expr value = without_guards(expand(output.value));
    texts.push_back(to_sql(texts.size() < denial.identity_size ? value : plain_gap(value)));
  }
  return texts;
}

bool shows_only_constants(const Denial& denial) {
  const Rewrite expand = in_terms_of_tables(denial.shown);
  const auto is_constant = [&](const Output& output) {
    const Expr value = expand(output.value);
    return value->pure && free_aliases(value).empty();
  };
  return !is_truth(denial.cases.outputs[0].value, true) &&
         std::all_of(denial.shown.outputs.begin() + std::ssize(denial.cases.outputs), denial.shown.outputs.end(),
                     is_constant);
}

std::vector<std::size_t> key_positions(const Denial& denial) {
  const std::vector<TablePtr> tables = tables_of(denial.cases);
  const std::vector<Origin> origins = origins_of(denial.cases);
  std::vector<std::size_t> positions;
  for (std::size_t i = 0; i < denial.identity_size; ++i) {
    if (origins[i].copied_from == 0) continue;
    const auto& [place, number] = origins[i].columns.at(0);
    if (std::ranges::find(tables.at(place)->columns, number, &Column::number)->in_key) positions.push_back(i);
  }
  return positions;
}

}  // namespace icsimp::logic
