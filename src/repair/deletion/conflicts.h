#pragma once

#include <cstddef>

#include "repair/effort.h"

// What the rules ask of a set of rows to delete.
namespace icsimp::repair {

// The rows cannot all stay, unless all rows of some excuse do. A child and its parent are {{child}, {{parent}}}, and a
// row that must stay is {{}, {{row}}}.
struct Conflict {
  Rows rows;
  std::vector<Rows> excuses{};

  [[nodiscard]] bool is_reference() const { return rows.size() == 1 && excuses.size() == 1 && excuses[0].size() == 1; }
};

// The rows that stay must all be of one class. It stands for every pair from two classes.
struct Agreement {
  std::vector<Rows> classes;

  [[nodiscard]] std::size_t largest() const;
};

__extension__ using Amount = __int128;

// While the guards all stay, the units whose rows all stay may not weigh more than `most`. Weights can be negative.
struct Limit {
  struct Unit {
    Rows rows;
    Amount weight;
  };

  Rows guards;
  std::vector<Unit> units;
  Amount most = 0;
  bool may_vanish = false;  // it also holds once no unit is left

  [[nodiscard]] bool counts_single_rows() const;  // each unit is another row, and all weigh the same
};

using RowSet = std::vector<bool>;  // by RowId

struct Conflicts {
  std::vector<Conflict> conflicts;
  std::vector<Agreement> agreements;
  std::vector<Limit> limits;

  [[nodiscard]] std::size_t size() const { return conflicts.size() + agreements.size() + limits.size(); }
  // A pair without excuse becomes an agreement.
  void add(Conflict conflict);
  void add(const Conflicts& more);
};

bool all_stay(const Rows& rows, const RowSet& deleted);
bool is_broken(const Conflict& conflict, const RowSet& deleted);
bool is_broken(const Limit& limit, const RowSet& deleted);

Rows rows_of(const Conflict& conflict);
Rows rows_of(const Agreement& agreement);
Rows rows_of(const Limit& limit);
// Sorted, each once.
Rows rows_of(const Conflicts& all);
Rows sorted_once(Rows rows);

// Parts that share no row, smallest first.
std::vector<Conflicts> components_of(Conflicts all, std::size_t rows, Effort& effort);

// The same conflicts over rows that are numbered by their place in `rows`, which is sorted.
Conflicts renumbered(Conflicts all, const Rows& rows);

}  // namespace icsimp::repair
