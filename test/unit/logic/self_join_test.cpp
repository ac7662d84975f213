#include <gtest/gtest.h>

#include "harness/printed.h"
#include "harness/schema.h"
#include "logic/emit/pair_counts.h"
#include "logic/emit/self_join.h"

namespace icsimp::logic::test {
namespace {

struct SelfJoins : testing::Test, Schema {
  SelfJoins() : Schema("t(*id, k, v), u(k)") {}

  [[nodiscard]] SelfJoin join(const std::string& sql) const {
    const std::optional<SelfJoin> found = self_join_of(compile(sql).identities);
    if (!found) throw std::invalid_argument("not a self-join");
    return *found;
  }
  [[nodiscard]] SelfJoin join_on(const std::string& condition) const {
    return join("SELECT a.id FROM t a, t b WHERE " + condition);
  }
  [[nodiscard]] bool is_join(const std::string& sql) const { return self_join_of(read(sql)).has_value(); }

  // For each part of the rule, whether it is a self-join.
  [[nodiscard]] std::vector<bool> parts(const std::string& sql) const {
    std::vector<bool> found;
    for (const Query& part : counted_parts(read(sql))) found.push_back(self_join_of(part).has_value());
    return found;
  }
};

TEST_F(SelfJoins, ConditionsAreSortedByWhatTheyCompare) {
  const SelfJoin found = join_on("a.k = b.k AND a.v > 0 AND a.v IS DISTINCT FROM b.v AND b.id > a.id");
  EXPECT_EQ(sql_of(found.first.conditions), Lines{"(a.v > 0)"});
  EXPECT_TRUE(found.second.conditions.empty());
  const std::vector<SelfJoin::Link> links = found.links();
  ASSERT_EQ(links.size(), 3U);
  EXPECT_TRUE(links[0].relation == Relation::equal && links[0].is_strict);
  EXPECT_TRUE(links[1].relation == Relation::unequal && !links[1].is_strict);
  EXPECT_EQ(links[2].relation, Relation::less);
  EXPECT_EQ(to_sql(links[2].first), "a.id");
}

TEST_F(SelfJoins, NullSafeEqualitiesAreKeys) {
  EXPECT_FALSE(join_on("NOT a.k IS DISTINCT FROM b.k").keys.at(0).is_strict);
  EXPECT_FALSE(join_on("(a.k = b.k OR a.k IS NULL AND b.k IS NULL)").keys.at(0).is_strict);
}

TEST_F(SelfJoins, OtherJoinsAreLeftAlone) {
  for (const char* from :
       {"t a, t b WHERE a.k < b.k AND a.v < b.v", "t a, t b WHERE a.k = b.k OR a.v = b.v",
        "t a, t b WHERE a.k + b.k = 1", "t a, t b WHERE a.k = b.k OR a.k IS NULL AND b.v IS NULL",
        "t a, t b WHERE a.k = b.id", "t a, u b WHERE a.k = b.k", "t a, t b, t c", "t a LEFT JOIN t b ON a.k = b.k"}) {
    EXPECT_FALSE(is_join(std::string("SELECT a.id FROM ") + from)) << from;
  }
}

TEST_F(SelfJoins, AnExistsCountsIfItMustSearchAGroup) {
  const std::string rows = "SELECT a.id FROM t a WHERE EXISTS (SELECT b.id FROM t b WHERE a.k = b.k";
  EXPECT_TRUE(join(rows + " AND a.v <> b.v)").only_exists);
  EXPECT_FALSE(is_join(rows + ")"));
}

TEST_F(SelfJoins, OnlyWhatKeepsEachRowIsTakenApart) {
  const std::string pairs = "a.k FROM t a, t b WHERE a.k = b.k";
  EXPECT_EQ(parts("SELECT s.k FROM (SELECT " + pairs + " ORDER BY a.k) s"), std::vector{true});
  EXPECT_EQ(parts("SELECT " + pairs + " UNION ALL SELECT u.k FROM u"), (std::vector{true, false}));
  EXPECT_EQ(parts("SELECT " + pairs + " UNION SELECT u.k FROM u"), std::vector{false});
  EXPECT_EQ(parts("SELECT DISTINCT " + pairs), std::vector{false});
  EXPECT_EQ(parts("SELECT " + pairs + " LIMIT 1"), std::vector{false});
}

TEST_F(SelfJoins, ADifferenceIsCountedByTakingAwayTheEqual) {
  EXPECT_EQ(violation_count_sql(join_on("a.v <> b.v")),
            "SELECT coalesce(sum(_partners), 0)::bigint FROM (SELECT tableoid, ctid, _second, _itself, "
            "count(*) FILTER (WHERE _second) OVER () - count(*) FILTER (WHERE _second) OVER (PARTITION BY _1) "
            "AS _partners FROM (SELECT a.tableoid, a.ctid, false AS _second, false AS _itself, a.v AS _1 FROM t a "
            "UNION ALL SELECT b.tableoid, b.ctid, true AS _second, false AS _itself, b.v AS _1 FROM t b) _entries "
            "WHERE num_nulls(_1) = 0) _counted WHERE NOT _second AND _partners > 0");
}

TEST_F(SelfJoins, AGroupOfOneIsKeptOnlyIfItsRowPairsWithItself) {
  EXPECT_NE(violation_count_sql(join_on("a.k = b.k AND a.id < b.id")).find("HAVING count(*) > 1)"), std::string::npos);
  EXPECT_NE(violation_count_sql(join_on("a.k = b.k AND a.v < b.id")).find("> 1 OR bool_or("), std::string::npos);
}

TEST_F(SelfJoins, WhatCanFailIsTriedOnEveryRow) {
  EXPECT_EQ(trial_sql(join_on("a.k = b.k")), std::nullopt);
  EXPECT_EQ(trial_sql(join_on("a.k / a.v = b.k / b.v")), "SELECT count((a.k / a.v)) FROM t a");
}

}  // namespace
}  // namespace icsimp::logic::test
