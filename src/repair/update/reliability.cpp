#include "repair/update/reliability.h"

#include <algorithm>
#include <set>

namespace icsimp::repair {
namespace {

constexpr double min_rows_per_source = 10;
// Of the variance in agreement, beyond what any column with so many values would explain.
constexpr double min_explained = 0.25;

struct Mean {
  double sum = 0;
  double count = 0;
};

std::vector<Mean> means_by(const ColumnCells& column, std::span<const float> agreement) {
  std::vector<Mean> means(column.values());
  for (std::size_t row = 0; row < agreement.size(); ++row) {
    if (agreement[row] < 0) continue;
    means[column.cells[row]].sum += agreement[row];
    ++means[column.cells[row]].count;
  }
  return means;
}

double variance_explained_by(const ColumnCells& column, std::span<const float> agreement) {
  Mean all;
  double between = 0;
  double sources = 0;
  for (const Mean mean : means_by(column, agreement)) {
    if (mean.count == 0) continue;
    all = {all.sum + mean.sum, all.count + mean.count};
    between += mean.sum * mean.sum / mean.count;
    ++sources;
  }
  if (sources < 2 || all.count < min_rows_per_source * sources) return 0;
  double squares = 0;
  for (const float share : agreement) squares += share < 0 ? 0 : share * share;
  const double level = all.sum * all.sum / all.count;
  return squares - level < 1 ? 0 : (between - level) / (squares - level) - sources / all.count;
}

}  // namespace

std::vector<float> weights_by_fullness(const Cells& cells, const std::vector<Dependency>& dependencies) {
  std::set<std::size_t> columns;
  for (const Dependency& dependency : dependencies) columns.insert(dependency.right.column);
  std::vector<float> weights(cells[0].cells.size());
  for (std::size_t row = 0; row < weights.size(); ++row) {
    const auto filled =
        std::ranges::count_if(columns, [&](std::size_t at) { return !cells[at].is_blank(cells[at].cells[row]); });
    const float share = static_cast<float>(filled + 1) / static_cast<float>(columns.size() + 1);
    weights[row] = share * share;
  }
  return weights;
}

std::vector<float> agreement_of_rows(const Cells& cells, const std::vector<Dependency>& dependencies,
                                     const std::vector<Votes>& votes) {
  std::vector<float> agreement(cells[0].cells.size());
  for (RowId row = 0; row < agreement.size(); ++row) {
    Mean own;
    for (std::size_t i = 0; i < votes.size(); ++i) {
      const Votes::Group* group = votes[i].group_of(row);
      if (!group || group->rows < 2 || !group->winner) continue;
      own = {own.sum + (*group->winner == cells[dependencies[i].right.column].cells[row] ? 1 : 0), own.count + 1};
    }
    agreement[row] = own.count == 0 ? -1 : static_cast<float>(own.sum / own.count);
  }
  return agreement;
}

const ColumnCells* source_among(const Cells& candidates, std::span<const float> agreement) {
  const auto explained = [&](const ColumnCells& column) { return variance_explained_by(column, agreement); };
  const auto best = std::ranges::max_element(candidates, {}, explained);
  return best != candidates.end() && explained(*best) >= min_explained ? &*best : nullptr;
}

std::vector<float> weights_by_source(const ColumnCells& source, std::span<const float> agreement) {
  const std::vector<Mean> means = means_by(source, agreement);
  std::vector<float> weights;
  for (const ValueId value : source.cells) {
    const double reliability = (means[value].sum + 1) / (means[value].count + 2);
    weights.push_back(static_cast<float>(reliability * reliability));
  }
  return weights;
}

}  // namespace icsimp::repair
