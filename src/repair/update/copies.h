#pragma once

#include <map>
#include <optional>

#include "repair/update/cells.h"

namespace icsimp::repair {

// Decides which of two cells is wrong where a rule wants them equal, as a customer's currency and each of its orders'.
// A cell has its own vote, and one from each cell that it is compared with.
class Copies {
 public:
  struct Side {
    std::string column;
    std::string table;
    bool is_writable;
  };

  using Cell = std::pair<std::size_t, RowId>;  // its side, and its row

  Copies(Side first, Side second) : sides_{std::move(first), std::move(second)} {}

  void add_disagreement(RowId first, const std::optional<std::string>& first_value, RowId second,
                        const std::optional<std::string>& second_value);
  void add_agreements(Cell cell, std::size_t count);
  [[nodiscard]] Corrections corrections() const;

 private:
  struct Claim {
    std::size_t votes = 0;
    Cell example{};
  };

  struct Ballot {
    std::optional<std::string> value;
    std::size_t agreeing = 0;
    std::size_t disagreeing = 0;
    std::map<std::string, Claim> claims;
  };

  [[nodiscard]] std::optional<Correction> correction_of(Cell cell, const Ballot& ballot) const;

  std::vector<Side> sides_;
  std::map<Cell, Ballot> ballots_;
};

}  // namespace icsimp::repair
