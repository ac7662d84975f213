#include <gtest/gtest.h>

#include <algorithm>
#include <bit>
#include <random>

#include "repair/deletion/cadical_solver.h"
#include "repair/deletion/direct.h"
#include "repair/deletion/orders.h"
#include "repair/deletion/trust.h"

namespace icsimp::repair::test {
namespace {

constexpr RowId rows = 10;
using Mask = unsigned;  // of deleted rows
constexpr Mask all_masks = 1U << rows;

const SolverMaker cadical = [] { return std::make_unique<CadicalSolver>(); };

RowSet as_set(Mask mask) {
  RowSet deleted(rows);
  for (RowId row = 0; row < rows; ++row) deleted[row] = (mask >> row & 1U) != 0;
  return deleted;
}

Mask as_mask(const Rows& some) {
  Mask mask = 0;
  for (const RowId row : some) mask |= 1U << row;
  return mask;
}

bool is_repaired_by(const Conflicts& all, Mask mask) {
  const RowSet deleted = as_set(mask);
  const auto is_left = [&](const auto& part) { return is_broken(part, deleted); };
  const auto is_split = [&](const Agreement& agreement) {
    return std::ranges::count_if(agreement.classes, [&](const Rows& own) { return (as_mask(own) & ~mask) != 0; }) > 1;
  };
  return std::ranges::none_of(all.conflicts, is_left) && std::ranges::none_of(all.limits, is_left) &&
         std::ranges::none_of(all.agreements, is_split);
}

// Fewest deletions first.
std::vector<Mask> repairs_of(const Conflicts& all) {
  std::vector<Mask> masks;
  for (Mask mask = 0; mask < all_masks; ++mask) {
    if (is_repaired_by(all, mask)) masks.push_back(mask);
  }
  std::ranges::stable_sort(masks, {}, [](Mask mask) { return std::popcount(mask); });
  return masks;
}

class Dice {
 public:
  explicit Dice(unsigned seed) : engine_(seed) {}

  unsigned below(unsigned bound) { return static_cast<unsigned>(engine_() % bound); }

  Rows some_rows(unsigned least, unsigned most) {
    Rows chosen;
    for (const unsigned count = least + below(most - least + 1); chosen.size() < count;) {
      if (const RowId row = below(rows); std::ranges::count(chosen, row) == 0) chosen.push_back(row);
    }
    return chosen;
  }

  // Without limits, and with no excuses but references.
  Conflicts plain_conflicts() {
    Conflicts all;
    for (unsigned left = below(4); left > 0; --left) {
      Agreement agreement{std::vector<Rows>(3)};
      for (const RowId row : some_rows(2, 7)) agreement.classes[below(5) % 4 % 3].push_back(row);
      std::erase(agreement.classes, Rows());
      if (agreement.classes.size() > 1) all.agreements.push_back(agreement);
    }
    for (unsigned left = below(4); left > 0; --left) all.add(Conflict{some_rows(1, 3)});
    for (unsigned left = below(4); left > 0; --left) all.add(Conflict{some_rows(1, 1), {some_rows(1, 1)}});
    return all;
  }

  Conflicts any_conflicts() {
    Conflicts all = plain_conflicts();
    for (unsigned left = below(3); left > 0; --left)
      all.add(Conflict{some_rows(0, 2), {some_rows(1, 2), some_rows(1, 2)}});
    for (unsigned left = below(3); left > 0; --left) {
      const bool counts = below(2) == 0;
      Limit limit{some_rows(0, 1), {}, static_cast<Amount>(below(6)) - 1, below(2) == 0};
      for (const RowId row : some_rows(1, 6))
        limit.units.push_back({{row}, counts ? 1 : static_cast<Amount>(below(6)) - 2});
      all.limits.push_back(limit);
    }
    return all;
  }

 private:
  std::mt19937 engine_;
};

void expect_fewest(const std::optional<Deletions>& found, const Conflicts& all) {
  const std::vector<Mask> repairs = repairs_of(all);
  ASSERT_EQ(found.has_value(), !repairs.empty());
  if (!found) return;
  EXPECT_TRUE(is_repaired_by(all, as_mask(found->rows)));
  EXPECT_EQ(std::ssize(found->rows), std::popcount(repairs[0]));
  EXPECT_EQ(found->lower_bound, found->rows.size());
}

TEST(FewestDeletions, AgreeWithBruteForce) {
  for (unsigned seed = 0; seed < 400; ++seed) {
    SCOPED_TRACE(seed);
    const Conflicts all = Dice(seed).any_conflicts();
    Effort effort;
    expect_fewest(fewest_deletions(all, rows, cadical, effort), all);
  }
}

TEST(GreedyDeletions, SpareEachRowThatAllItsAgreementsHaveRoomFor) {
  for (unsigned seed = 0; seed < 200; ++seed) {
    Conflicts all = Dice(seed).plain_conflicts();
    all.conflicts.clear();
    Effort effort;
    const Rows deleted = greedy_deletions(all, rows, effort).value();
    EXPECT_TRUE(is_repaired_by(all, as_mask(deleted))) << seed;
    for (const RowId row : deleted) EXPECT_FALSE(is_repaired_by(all, as_mask(deleted) ^ 1U << row)) << seed;
  }
}

TEST(FewestDeletions, OfAnOrderAreThoseOfItsPairs) {
  for (unsigned seed = 0; seed < 100; ++seed) {
    SCOPED_TRACE(seed);
    Dice dice(seed);
    const Conflicts others = dice.plain_conflicts();
    Conflicts all = others;
    RankedGroup group;
    for (const RowId row : dice.some_rows(2, rows)) {
      const Ranked next{row, std::ssize(group), dice.below(5)};
      for (const Ranked& earlier : group) {
        if (earlier.value > next.value) all.add(Conflict{{earlier.row, row}});
      }
      group.push_back(next);
    }
    Effort effort;
    const auto solve = [&](Conflicts given) {
      given.add(others);
      return fewest_deletions(given, rows, cadical, effort);
    };
    expect_fewest(fewest_in_order({{group}}, effort, solve), all);
  }
}

Trust trust_by_brute_force(const std::vector<Mask>& repairs, const Witnesses& witnesses) {
  Trust trust = Trust::certain;
  for (const Mask mask : repairs) {
    if (std::ranges::any_of(witnesses, [&](const Rows& witness) { return (as_mask(witness) & mask) == 0; })) continue;
    if (std::popcount(mask) == std::popcount(repairs[0])) return Trust::doubtful;
    if (std::ranges::none_of(repairs, [&](Mask other) { return other != mask && (other & ~mask) == 0; }))
      trust = Trust::likely;
  }
  return trust;
}

TEST(TrustJudge, AgreesWithBruteForce) {
  for (unsigned seed = 0; seed < 200; ++seed) {
    SCOPED_TRACE(seed);
    Dice dice(seed);
    const Conflicts all = dice.plain_conflicts();
    const std::vector<Mask> repairs = repairs_of(all);
    Effort effort;
    TrustJudge judge(all, rows, cadical, effort);
    for (int question = 0; question < 8; ++question) {
      Witnesses witnesses(1 + dice.below(4));
      for (Rows& witness : witnesses) witness = dice.some_rows(1, 2);
      EXPECT_EQ(judge.trust_in(witnesses), trust_by_brute_force(repairs, witnesses));
    }
  }
}

}  // namespace
}  // namespace icsimp::repair::test
