#pragma once

#include "enforce/log/row_log.h"
#include "enforce/probe/program.h"
#include "logic/identity/origins.h"

namespace icsimp::enforce {

class Baseline;
using BaselinePtr = std::shared_ptr<const Baseline>;

// A copy of the violations in a state that no snapshot will be able to show, as after TRUNCATE.
// Its members run the rule's code, so call them inside a TestRun.
class Baseline {
 public:
  using Violations = std::function<RowSource(std::size_t denial)>;

  // A copy that extends an `earlier` one knows no more of each violation than that does.
  Baseline(const Program& program, const Violations& violations, const Baseline* earlier = nullptr);

  // The copy as `program` would have made it. DDL may have changed the types of its columns, or the key that they hold.
  // Values are cast as the table's were, and a column that cannot be had is left out of all comparisons.
  static BaselinePtr carried_over(BaselinePtr copy, const Program& program);

  // DDL can leave a rule with other failure sites than the copy has.
  [[nodiscard]] bool knows(std::size_t denial) const { return parts_[denial].is_known; }
  [[nodiscard]] bool is_empty() const {
    return std::ranges::all_of(parts_, [](const Part& part) { return part.rows.end().rows == 0; });
  }
  [[nodiscard]] RowSource violations(std::size_t denial) const;
  // Other violations, with NULL in the columns that the copy leaves out.
  [[nodiscard]] RowSource comparable(std::size_t denial, RowSource others) const;

 private:
  struct Column {
    logic::Origin origin;
    bool is_gap;
    Oid type;
    int32 modifier;

    bool operator==(const Column&) const = default;
  };

  struct Part {
    std::vector<Column> columns;
    std::vector<bool> left_out;
    TupleDesc layout = nullptr;
    RowLog rows;
    bool is_known = true;
  };

  explicit Baseline(const Program& program);

  static std::vector<Column> columns_of(const logic::Denial& denial);
  void fill(std::size_t denial, const RowSource& violations);
  void convert(std::size_t denial, const Baseline& old);

  pg::Arena arena_;
  std::vector<Part> parts_;  // by denial of the program
  std::size_t own_denials_;
};

}  // namespace icsimp::enforce
