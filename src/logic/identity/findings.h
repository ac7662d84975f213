#pragma once

#include "logic/identity/distance.h"
#include "logic/ir/measures.h"

// The comparisons with measures that a condition holds, and how they bear on each other.
//
//   count(*) > 0 AND sum(part) <> 100    =>    only abs(sum(part) - 100)
namespace icsimp::logic {

// A comparison with a measure, and its gap if it has one.
struct Finding {
  enum class Weight { count_above_zero, above_zero, limit };

  Gap gap;
  Weight weight = Weight::limit;
  Expr is_unknown{};  // that the comparison is NULL; set until a test for NULL has accounted for it
};
using Findings = std::vector<Finding>;

Finding::Weight weight_of(const Expr& comparison, Sense sense, const Measures& measures);
// Beside another comparison, `count(*) > 0` only selects. So does `sum(x) <> 0`, unless that other is such a count.
void drop_selections(Findings& conjuncts);

void append(Findings& findings, const Findings& more);
Findings without_repeats(Findings findings);
// Gives each finding's gap another value, and so takes it out of the query where it was found.
Findings carry(Findings findings, const std::function<Expr(const Expr&)>& change);
Findings unknown_when(const Expr& cause, Findings findings);
bool has_a_gap(const Findings& findings);
bool needs_watching(const Findings& findings);

// Where `cause` holds and a finding's comparison is NULL.
void make_greatest_when(const Expr& cause, Findings& findings);
// As `count(x) = 0` does, or a NOT EXISTS on tables that the alternative to it measures.
bool finds_no_rows(const Expr& test, const Expr& alternatives, const Measures& measures);

}  // namespace icsimp::logic
