#include "repair/update/dependencies.h"

#include <algorithm>
#include <utility>

#include "repair/update/chase.h"
#include "repair/update/reliability.h"

namespace icsimp::repair {
namespace {

constexpr int max_rounds = 5;
constexpr int source_rounds = 5;
constexpr double first_error_rate = 0.02;
// Below this, a plain vote is clear enough.
constexpr double min_dissent_for_sources = 0.05;

// In turns, it counts the votes with each row where it is thought to belong, and lets each row find its best way anew.
// The error rate of each column is learnt from the last turn.
class Corrector {
 public:
  Corrector(const Cells& cells, const std::vector<Dependency>& dependencies, Effort& effort)
      : cells_(cells),
        dependencies_(dependencies),
        effort_(effort),
        rows_(cells[0].cells.size()),
        guesses_(rows_ * cells.size()),
        weights_(weights_by_fullness(cells, dependencies)) {
    for (std::size_t i = 0; i < guesses_.size(); ++i) guesses_[i] = cells[i % cells.size()].cells[i / cells.size()];
    count_votes();
  }

  void weigh_by_source(const std::function<Cells()>& read_sources) {
    std::vector<float> agreement = agreement_of_rows(cells_, dependencies_, votes_);
    double dissent = 0;
    for (const float share : agreement) dissent += share < 0 ? 0 : 1 - share;
    if (dissent < min_dissent_for_sources * static_cast<double>(rows_)) return;
    const Cells candidates = read_sources();
    const ColumnCells* source = source_among(candidates, agreement);
    for (int round = 0; source && round < source_rounds; ++round) {
      source_name_ = source->name;
      weights_ = weights_by_source(*source, agreement);
      count_votes();
      agreement = agreement_of_rows(cells_, dependencies_, votes_);
    }
  }

  Corrections run() {
    std::vector<double> error_rates(cells_.size(), first_error_rate);
    for (int round = 1;; ++round) {
      Chase chase(cells_, dependencies_, votes_, guesses_, error_rates);
      std::vector<std::pair<RowId, Chase::Way>> ways;
      for (RowId row = 0; row < rows_; ++row) {
        effort_.tick();
        if (Chase::Way way = chase.best_way_for(row); !way.steps.empty()) ways.emplace_back(row, std::move(way));
      }
      if (round == max_rounds || !adopt(ways, error_rates)) return described(ways);
      count_votes();
    }
  }

 private:
  using Ways = std::vector<std::pair<RowId, Chase::Way>>;

  void count_votes() {
    votes_.clear();
    votes_.reserve(dependencies_.size());
    for (const Dependency& dependency : dependencies_)
      votes_.emplace_back(cells_, dependency, guesses_, weights_, effort_);
  }

  // Returns whether any guess has changed.
  bool adopt(const Ways& ways, std::vector<double>& error_rates) {
    std::vector<ValueId> guesses(guesses_.size());
    for (std::size_t i = 0; i < guesses.size(); ++i) guesses[i] = cells_[i % cells_.size()].cells[i / cells_.size()];
    std::vector<double> errors(cells_.size());
    for (const auto& [row, way] : ways) {
      for (const Chase::Step& step : way.steps) {
        guesses[row * cells_.size() + step.column] = step.value;
        errors[step.column] += way.probability;
      }
    }
    if (guesses == guesses_) return false;
    for (std::size_t i = 0; i < errors.size(); ++i) error_rates[i] = (errors[i] + 1) / (static_cast<double>(rows_) + 2);
    guesses_ = std::move(guesses);
    return true;
  }

  [[nodiscard]] std::string reason_for(RowId row, const Chase::Step& step) const {
    const Dependency& dependency = dependencies_[step.dependency];
    std::string key;
    for (const Dependency::Part part : dependency.left) {
      const ColumnCells& column = cells_[part.column];
      const ValueId value = guesses_[step.group->example * cells_.size() + part.column];
      if (column.name.empty()) continue;
      key +=
          (key.empty() ? " with " : " and ") +
          (value == column.cells[row] ? "this " + column.name : column.name + " " + std::string(column.text_of(value)));
    }
    const ColumnCells& right = cells_[dependency.right.column];
    const std::string_view said = right.text_of(step.group->winner.value_or(null_value));
    const bool is_by_weight = 2 * step.group->rows_for_winner <= step.group->rows;
    return std::to_string(step.group->rows_for_winner) + " of " + std::to_string(step.group->rows) + " rows" + key +
           (step.column != dependency.right.column ? " have this " + right.name
            : said.empty()                         ? " leave it empty"
                                                   : " say " + std::string(said)) +
           (is_by_weight && !source_name_.empty() ? ", and their " + source_name_ + " is more often right" : "");
  }

  [[nodiscard]] Corrections described(const Ways& ways) const {
    Corrections corrections;
    for (const auto& [row, way] : ways) {
      for (const Chase::Step& step : way.steps) {
        const double rows = step.group->rows;
        const double support = (step.group->share * rows + 1) / (rows + 2);
        corrections.push_back({row, cells_[step.column].name, std::string(cells_[step.column].text_of(step.value)),
                               support * way.probability, reason_for(row, step)});
      }
    }
    return corrections;
  }

  const Cells& cells_;
  const std::vector<Dependency>& dependencies_;
  Effort& effort_;
  std::size_t rows_;
  std::vector<ValueId> guesses_;
  std::vector<float> weights_;
  std::vector<Votes> votes_;
  std::string source_name_;
};

}  // namespace

Corrections correct_dependencies(const Cells& cells, const std::vector<Dependency>& dependencies,
                                 const std::function<Cells()>& read_sources, Effort& effort) {
  Corrector corrector(cells, dependencies, effort);
  corrector.weigh_by_source(read_sources);
  return corrector.run();
}

}  // namespace icsimp::repair
