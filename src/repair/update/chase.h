#pragma once

#include <map>

#include "repair/update/votes.h"

namespace icsimp::repair {

// Finds the likeliest way to make one row agree with its groups under all dependencies. For each that it breaks, it
// tries the winner's value, and a move to a group that has its own. A way costs the negative log of its probability.
class Chase {
 public:
  struct Step {
    std::size_t column;
    ValueId value;
    std::size_t dependency;  // that asked for it
    const Votes::Group* group;
  };

  struct Way {
    std::vector<Step> steps;
    double probability = 0;  // among the ways that were found
  };

  // `guesses` are those that the votes were counted with.
  Chase(const Cells& cells, const std::vector<Dependency>& dependencies, const std::vector<Votes>& votes,
        Votes::Values guesses, std::vector<double> error_rates);

  // It has no steps if the row is fine, or if nothing helps.
  Way best_way_for(RowId row);

 private:
  [[nodiscard]] const Votes::Group* rivals_in(std::size_t dependency) const;
  [[nodiscard]] bool is_outvoted_in(std::size_t dependency) const;
  [[nodiscard]] bool is_tied_in(std::size_t dependency) const;
  [[nodiscard]] bool is_established(std::size_t column, ValueId value) const;
  [[nodiscard]] double cost_of(const Step& step) const;
  [[nodiscard]] std::vector<Step> steps_for(std::size_t dependency) const;
  void search(double cost, std::size_t first_tie);
  void finish(double cost);

  const Cells& cells_;
  const std::vector<Dependency>& dependencies_;
  const std::vector<Votes>& votes_;
  Votes::Values guesses_;
  std::vector<double> error_rates_;  // by column
  std::vector<std::vector<std::uint32_t>> frequencies_;

  RowId row_ = 0;
  std::vector<ValueId> values_;
  std::vector<Step> steps_;
  std::size_t visits_ = 0;
  double least_cost_ = 0;
  std::map<std::vector<ValueId>, std::pair<double, std::vector<Step>>> found_;
};

}  // namespace icsimp::repair
