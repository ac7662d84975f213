#pragma once

#include <vector>

#include "logic/traverse.h"

// "Aggregates may not get worse": a comparison with an aggregate has a gap, which may not grow.
namespace icsimp::logic {

// NULL while the comparison does not hold, which is better than any value.
struct Gap {
  Expr value;
  bool grows_downwards = false;
};

// Whether a subquery's rows are its groups, and not just the values of its result.
bool is_identified_by_group(const Query& query);

// Knows which expressions of one query have an aggregate for a value.
class Measures {
 public:
  explicit Measures(const Query& query);

  [[nodiscard]] bool is_measure(const Expr& expr) const;
  [[nodiscard]] bool compares_measure(const Expr& expr) const;

 private:
  void learn(const Source& source);

  ColumnNames columns_;
};

// The gaps of a block's rows. Its subqueries gain the outputs that these need.
std::vector<Gap> measure_gaps(Block& block, const Measures& measures);

}  // namespace icsimp::logic
