#include <gtest/gtest.h>

#include "harness/printed.h"
#include "harness/schema.h"
#include "logic/compile.h"
#include "logic/emit/access.h"
#include "logic/emit/edges.h"
#include "logic/emit/group_reads.h"
#include "logic/emit/post_test.h"
#include "logic/ir/order.h"
#include "logic/ir/traverse.h"
#include "logic/simplify/focus.h"
#include "support/user_error.h"

namespace icsimp::logic::test {
namespace {

std::size_t steps_taken = 0;

std::size_t steps_of(const std::function<void()>& action) {
  steps_taken = 0;
  set_watchdog([] { ++steps_taken; });
  action();
  set_watchdog(nullptr);
  return steps_taken;
}

struct Steps : testing::Test, Schema {
  Steps() : Schema("t(*id, k)") {}

  static std::string row(int number) { return "x" + std::to_string(number); }

  [[nodiscard]] Query nested(int levels) const {
    std::string sql = "SELECT FROM t x0 WHERE ";
    for (int i = 1; i <= levels; ++i)
      sql += "NOT EXISTS (SELECT FROM t " + row(i) + " WHERE " + row(i) + ".k = " + row(i - 1) + ".id AND ";
    return read(sql + "x0.k < 0" + std::string(static_cast<std::size_t>(levels), ')'));
  }

  // Its parameter is at the far end, so that each search for the next table passes all the others.
  [[nodiscard]] Query probe_of_chain(int tables) const {
    std::string from = "SELECT FROM t x0";
    std::string where = " WHERE true";
    for (int i = 1; i <= tables; ++i) {
      from += ", t " + row(i);
      where += " AND " + row(i) + ".k = " + row(i - 1) + ".id";
    }
    return derive_post_test(compile_rule(read(from + where), false, nullptr).at(0).patterns.back(), {0, 1}).probe;
  }
};

TEST_F(Steps, EveryWalkOverATreeCallsTheWatchdog) {
  const Query one = nested(3);
  const Query other = nested(3);
  EXPECT_GT(steps_of([&] { Visit{}(one); }), 10U);
  EXPECT_GT(steps_of([&] { renaming({})(one); }), 10U);
  EXPECT_GT(steps_of([&] { order_of(one, other); }), 10U);
}

TEST_F(Steps, ARewriteSharesWhatStaysTheSame) {
  const QueryPtr query = make(nested(3));
  EXPECT_EQ(renaming({{"absent", "other"}})(query), query);
  EXPECT_NE(renaming({{"x3", "other"}})(query), query);
}

TEST_F(Steps, NestingTakesAtMostItsCube) {
  const auto steps = [&](int levels) { return steps_of([&] { compile_rule(nested(levels), false, nullptr); }); };
  EXPECT_LT(steps(20), 8 * steps(10));
}

TEST_F(Steps, AdviceOnOneTestTakesAtMostTheSquareOfItsJoins) {
  const auto steps = [&](int tables) {
    const Query probe = probe_of_chain(tables);
    return steps_of([&] {
      const Query focused = focus(probe);
      accesses_of(focused);
      edges_of(focused);
      group_reads_of(focused, false);
    });
  };
  EXPECT_LT(steps(40), 9 * steps(20) / 2);
}

TEST_F(Steps, AreLimitedOnlyInScope) {
  const auto take_too_many = [] {
    for (std::size_t i = 0; i <= StepLimit::max_steps; ++i) take_step();
  };
  {
    const StepLimit limit;
    EXPECT_THROW(take_too_many(), UserError);
  }
  EXPECT_NO_THROW(take_step());
}

}  // namespace
}  // namespace icsimp::logic::test
