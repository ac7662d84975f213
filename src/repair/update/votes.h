#pragma once

#include <optional>
#include <span>

#include "repair/update/cells.h"

namespace icsimp::repair {

using Cells = std::vector<ColumnCells>;

// Rows that are equal in the `left` columns are equal in the `right` one.
struct Dependency {
  struct Part {
    std::size_t column;
    bool is_strict = true;  // a row with NULL there takes no part
  };

  std::vector<Part> left;
  Part right;
};

// The vote in each group of one dependency. A row votes with the value that it has, in the group where it is thought to
// belong.
class Votes {
 public:
  struct Group {
    RowId example;
    std::uint32_t rows = 0;
    std::uint32_t rows_for_winner = 0;
    std::optional<ValueId> winner{};  // empty in a tie
    double share = 0;                 // of the winner, by weight
  };

  using Values = std::span<const ValueId>;  // one row's, by column

  // `guesses` has the values of each row in turn.
  Votes(const Cells& cells, const Dependency& dependency, Values guesses, std::span<const float> weights,
        Effort& effort);

  // Null if the row takes no part, or if there is no such group.
  [[nodiscard]] const Group* group_for(Values row) const;
  [[nodiscard]] const Group* group_of(RowId row) const {
    return homes_[row] == nowhere ? nullptr : &groups_[homes_[row]];
  }
  // Those where it has won, with more than one row.
  [[nodiscard]] std::span<const Group* const> groups_won_by(ValueId value) const;

 private:
  static constexpr std::uint32_t nowhere = UINT32_MAX;

  [[nodiscard]] bool takes_part(Values row) const;
  std::uint32_t home_for(Values row, RowId number);
  void count(const ColumnCells& column, std::span<const float> weights, Effort& effort);

  const Dependency& dependency_;
  std::vector<std::unordered_map<std::uint64_t, std::uint32_t>> prefixes_;  // by left column: numbers the keys up to it
  std::vector<std::uint32_t> homes_;
  std::vector<Group> groups_;
  std::unordered_map<ValueId, std::vector<const Group*>> won_by_;
};

}  // namespace icsimp::repair
