#pragma once

#include "enforce/probe/program.h"

namespace icsimp::enforce {

// Whether the totals that are kept can be trusted in this transaction.
bool has_kept_totals(const Program& program);

// The totals of groups in one state, which must hold all that this transaction has written. Use it inside a TestRun.
class GroupTotals {
 public:
  GroupTotals(Program& program, Snapshot now) : program_(program), now_(now) {}

  // For a pre-test: the totals are to be as if this logged row were stored too, or taken away.
  void suppose(std::size_t table, Row row, int sign) { supposed_.push_back({table, row, sign}); }

  // True only if the probe has no row. It asks `may_read` before it reads a group.
  bool screen_out(ScreenProgram& screen, Row values, const std::function<bool()>& may_read);

  // Reads all groups, and keeps the totals of the large ones. The rule's writers must be locked out.
  void keep_all(SummaryProgram& summary);
  // The groups whose totals are kept.
  void list(SummaryProgram& summary, const std::function<void(Row key, const Tally&)>& each);

 private:
  struct Stored {
    Tally changes;
    std::optional<Tally> base;
  };
  struct Supposed {
    std::size_t table;
    Row row;
    int sign;
  };

  // `values` are those of `key`.
  Stored look_up(SummaryProgram& summary, const GroupKey& key, Row values);
  void add_pending(Tally& totals, int sign, SummaryProgram& summary, const GroupKey& key, Row values) const;
  void keep(SummaryProgram& summary, const GroupKey& key, Row values, Tally totals);
  void make_base(SummaryProgram& summary, const GroupKey& key, Row values);
  std::optional<Tally> kept_totals(SummaryProgram& summary, const GroupKey& key, Row values);
  std::optional<Tally> totals_of(SummaryProgram& summary, Row key, const std::function<bool()>& may_read);

  Program& program_;
  Snapshot now_;
  std::vector<Supposed> supposed_;
};

}  // namespace icsimp::enforce
