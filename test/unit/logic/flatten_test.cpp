#include <gtest/gtest.h>

#include "harness/printed.h"
#include "harness/schema.h"
#include "logic/normalise/flatten.h"

namespace icsimp::logic::test {
namespace {

struct Flatten : testing::Test, Schema {
  Flatten() : Schema("t(*id, k), u(k)") {}
};

TEST_F(Flatten, MergesAPlainSubquery) {
  EXPECT_EQ(to_sql(flatten(read("SELECT FROM (SELECT t.k AS x FROM t WHERE t.k > 1) s WHERE s.x < 5"))),
            "SELECT FROM t t WHERE (t.k > 1) AND (t.k < 5)");
}

TEST_F(Flatten, LeavesAnInnerSourceOfTheSameAliasAlone) {
  const Query hidden = read("SELECT u.k FROM u WHERE EXISTS (SELECT FROM t s WHERE s.k = 1)");
  EXPECT_EQ(to_sql(flatten(wrap(make(hidden), "s"))), to_sql(hidden));
}

TEST_F(Flatten, KeepsASubqueryThatDropsRows) {
  EXPECT_EQ(to_sql(flatten(read("SELECT FROM (SELECT DISTINCT t.k AS x FROM t WHERE t.k > 1) s WHERE s.x < 5"))),
            "SELECT FROM (SELECT DISTINCT t.k AS x FROM t t WHERE (t.k > 1)) s WHERE (s.x < 5)");
  EXPECT_EQ(to_sql(flatten(read("SELECT FROM (SELECT t.k FROM t LIMIT 3) s WHERE s.k < 5"))),
            "SELECT FROM (SELECT t.k FROM t t LIMIT 3) s WHERE (s.k < 5)");
}

TEST_F(Flatten, KeepsALiteralThatAnOuterJoinCanMakeNull) {
  EXPECT_EQ(to_sql(flatten(read("SELECT s.one FROM t LEFT JOIN (SELECT 1 AS one FROM u) s ON t.k > 0"))),
            "SELECT s.one FROM t t LEFT JOIN (SELECT 1 AS one FROM u u) s ON (t.k > 0)");
}

TEST_F(Flatten, ConditionsAloneLeaveTheTopLevel) {
  EXPECT_EQ(to_sql(flatten_conditions(read("SELECT FROM (SELECT t.k FROM t) a "
                                           "WHERE EXISTS (SELECT FROM (SELECT u.k FROM u) b WHERE b.k = a.k)"))),
            "SELECT FROM (SELECT t.k FROM t t) a WHERE (EXISTS (SELECT FROM u u WHERE (u.k = a.k)))");
}

}  // namespace
}  // namespace icsimp::logic::test
