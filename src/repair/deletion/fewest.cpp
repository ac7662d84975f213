#include "repair/deletion/fewest.h"

#include <algorithm>

#include "repair/deletion/direct.h"
#include "repair/deletion/optimum.h"
#include "repair/deletion/reduce.h"

namespace icsimp::repair {
namespace {

constexpr int max_reductions = 4;

std::optional<Deletions> solve(Conflicts component, const SolverMaker& make_solver, Effort& effort) {
  if (std::optional<Rows> rows = closed_form(component)) return Deletions{*rows, rows->size()};
  const Rows rows = rows_of(component);
  component = renumbered(std::move(component), rows);
  Formula formula(component, rows.size(), make_solver, effort);
  Optimum optimum(component, rows.size(), formula);
  if (!optimum.search(greedy_deletions(component, rows.size(), effort)) || !optimum.best()) return std::nullopt;
  Deletions found{*optimum.best(), optimum.lower_bound()};
  for (RowId& row : found.rows) row = rows[row];
  return found;
}

}  // namespace

std::vector<Conflicts> open_components(Conflicts all, RowSet& deleted, Optima optima, Effort& effort) {
  for (int round = 0;; ++round) {
    settle_forced(all, deleted, effort);
    drop_needless(all, deleted.size(), effort);
    const Rows outvoted = round < max_reductions ? outvoted_rows(all, deleted.size(), optima, effort) : Rows();
    if (outvoted.empty()) return components_of(std::move(all), deleted.size(), effort);
    for (const RowId row : outvoted) deleted[row] = true;
  }
}

std::optional<Deletions> fewest_deletions(Conflicts all, std::size_t rows, const SolverMaker& make_solver,
                                          Effort& effort) {
  RowSet deleted(rows);
  std::vector<Conflicts> components = open_components(std::move(all), deleted, Optima::one, effort);
  Deletions total{{}, static_cast<std::size_t>(std::count(deleted.begin(), deleted.end(), true))};
  for (Conflicts& component : components) {
    effort.tick();
    const std::optional<Deletions> found = solve(std::move(component), make_solver, effort);
    if (!found) return std::nullopt;
    total.lower_bound += found->lower_bound;
    for (const RowId row : found->rows) deleted[row] = true;
  }
  for (RowId row = 0; row < rows; ++row) {
    if (deleted[row]) total.rows.push_back(row);
  }
  return total;
}

}  // namespace icsimp::repair
