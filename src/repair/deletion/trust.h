#pragma once

#include <map>
#include <unordered_map>

#include "repair/deletion/optimum.h"

// Says in which repairs an answer holds. The conflicts have no limits, and no excuses but references.
namespace icsimp::repair {

// Each is a set of rows from which the answer follows.
using Witnesses = std::vector<Rows>;

// Conflicts in components, with a formula for those that the last question needed.
class Repairs {
 public:
  Repairs(std::vector<Conflicts> components, RowSet deleted, const SolverMaker& make_solver, Effort& effort);

  // Without the rows that always stay, and the witnesses that never do.
  [[nodiscard]] Witnesses open_parts_of(Witnesses witnesses) const;
  // These take open parts, of which none is empty. Their answer is empty if the time ran out.
  std::optional<bool> holds_in_minimal_repairs(const Witnesses& witnesses);
  std::optional<bool> holds_in_smallest_repairs(const Witnesses& witnesses);

 private:
  struct Membership {
    std::size_t agreement;
    std::size_t own_class;
  };

  // Some components as one, with its rows renumbered.
  struct Case {
    Rows rows;
    Conflicts conflicts;
    std::unique_ptr<Formula> formula{};
    std::unique_ptr<Optimum> optimum{};
    std::vector<std::vector<Membership>> memberships{};  // by row
    std::vector<std::vector<const Conflict*>> conflicts_of{};

    [[nodiscard]] RowId local(RowId row) const;
  };

  [[nodiscard]] std::optional<bool> covers_a_group(const Witnesses& witnesses, bool only_largest) const;
  void note_free_rivals(const Conflicts& component);
  Case& case_for(const Witnesses& witnesses);
  static Literals ways_to_exclude(Case& in, const Rows& witness);

  std::vector<Conflicts> components_;  // the largest class of each agreement comes first
  RowSet deleted_;
  RowSet has_free_rival_;                         // that can stay by itself
  std::unordered_map<RowId, Membership> places_;  // the component, and the class if that is a single agreement
  std::map<std::vector<std::size_t>, Case> cases_;
  std::size_t rows_in_cases_ = 0;
  const SolverMaker& make_solver_;
  Effort& effort_;
};

enum class Trust { certain, likely, doubtful };

class TrustJudge {
 public:
  TrustJudge(const Conflicts& all, std::size_t rows, const SolverMaker& make_solver, Effort& effort);

  Trust trust_in(const Witnesses& witnesses);
  // How many answers got less trust than they may deserve, because the time ran out.
  [[nodiscard]] std::size_t undecided() const { return undecided_; }

 private:
  Repairs minimal_;
  Repairs smallest_;
  std::size_t undecided_ = 0;
};

}  // namespace icsimp::repair
