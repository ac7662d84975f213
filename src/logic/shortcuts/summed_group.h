#pragma once

#include "logic/ir/denial.h"
#include "logic/shortcuts/given_values.h"

namespace icsimp::logic {

// Thrown at the first thing that totals cannot stand in for.
struct NotSummed {};
void require_summed(bool is_met);

// The rows of one table that a block of a probe reads, as one group whose totals are parameters.
class SummedGroup {
 public:
  // With `may_have_bound`, one condition may also keep to the rows up to some value.
  SummedGroup(const Block& block, const Source& table, const GivenValues& given, std::size_t first_parameter,
              bool may_have_bound);

  struct Figures {
    Expr value;  // what each row adds; NULL if it does not count
    Expr count;
    Expr sum;
  };
  // For an aggregate or a window function over the table.
  Figures figures_of(const Expr& function);
  [[nodiscard]] Expr rows() const { return parameter(first_parameter_, bigint_type()); }
  [[nodiscard]] Expr is_there() const;

  [[nodiscard]] bool is_key(const Expr& value) const;
  [[nodiscard]] const Exprs& key() const { return key_; }
  // Equal to that part of the key, and of its type, if the group is there.
  [[nodiscard]] Expr stand_in(std::size_t part) const;
  [[nodiscard]] Rewrite with_key(Exprs values) const;
  [[nodiscard]] Rewrite with_stand_ins() const;

  // The block's conditions that read no more of the table than its key.
  [[nodiscard]] const Exprs& other_conditions() const { return others_; }
  [[nodiscard]] const Expr& bound() const { return bound_; }
  [[nodiscard]] const Expr& bounding_value() const { return bounding_value_; }

  [[nodiscard]] Summary summary() const;
  [[nodiscard]] Exprs given_key() const;

 private:
  bool add_link(const Expr& condition, const GivenValues& given);
  bool add_bound(const Expr& condition);
  [[nodiscard]] std::optional<std::size_t> own_side(const Expr& comparison) const;

  Source table_;
  std::size_t first_parameter_;
  Exprs conditions_;
  Exprs key_;
  Exprs given_;  // by part of the key
  Exprs values_;
  Exprs others_;
  Expr bound_;
  Expr bounding_value_;
};

// What an aggregate or a window function gives for rows with this count and sum.
Expr result_of(const Expr& function, const Expr& count, const Expr& sum);

}  // namespace icsimp::logic
