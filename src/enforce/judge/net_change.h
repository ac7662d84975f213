#pragma once

#include "enforce/judge/judge.h"

namespace icsimp::enforce {

// Adds up what a stretch does to a denial's sums, key by key, to find the rows that need no test and no lock.
// Use it inside a TestRun.
class NetChange {
 public:
  // With the state `before` the stretch, it may look for a row there. Without, what it finds holds in every state.
  NetChange(Program& program, DenialProgram& denial, const Stretch& stretch, Snapshot before);

  [[nodiscard]] bool spares_all_of(std::size_t table) const;
  bool spares(std::size_t table, Row logged);
  [[nodiscard]] bool spares_nothing() const { return !balance_; }

 private:
  struct Amount {
    __int128 whole = 0;
    Datum rest = 0;  // a numeric, if any
  };

  struct Group {
    RowBuffer key;
    std::optional<RowBuffer> fixed{};
    std::vector<Amount> totals{};
    bool is_harmless = true;
  };

  struct ByKey {
    std::vector<SortSupportData>* order;
    bool operator()(Row one, Row other) const;
  };

  bool add(std::size_t position, Row logged, int sign);
  bool is_harmless(const Group& group, Snapshot before);
  [[nodiscard]] bool is_ledger(std::size_t table) const;

  BalanceProgram* balance_ = nullptr;  // null when it spares nothing
  MemoryContext memory_ = CurrentMemoryContext;
  std::map<Row, Group, ByKey> groups_;
  bool are_all_harmless_ = false;
};

}  // namespace icsimp::enforce
