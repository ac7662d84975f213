#include "logic/shortcuts/totals.h"

#include <gtest/gtest.h>

#include "harness/printed.h"
#include "harness/schema.h"
#include "logic/emit/group_reads.h"
#include "logic/summarize.h"

namespace icsimp::logic::test {
namespace {

struct Totals : testing::Test, Schema {
  Totals() : Schema("a(*id, held), e(*id, a, v)") {}

  // Empty if there is none.
  std::string screen_for(std::string_view probe, std::size_t parameters = 1) {
    const std::optional<TotalsScreen> screen = screen_by_totals(read(probe), parameters, summaries);
    return screen ? to_sql(screen->query) : "";
  }

  [[nodiscard]] Lines groups_read_by(std::string_view probe) const {
    Lines lines;
    for (const GroupRead& group : group_reads_of(read(probe), false)) lines.push_back(to_sql(all_of(group.key)));
    return lines;
  }

  std::vector<Summary> summaries;
};

TEST_F(Totals, StandInForAGroupThatTheChangeNames) {
  const std::string screen =
      screen_for("SELECT FROM a WHERE a.id = $1 AND (SELECT sum(e.v) FROM e WHERE e.a = a.id AND e.v > 3) < a.held");
  EXPECT_EQ(screen, "SELECT FROM a a WHERE (a.id = $1) AND (CASE WHEN ($1 = a.id) THEN $4 END < a.held)");
  ASSERT_EQ(summaries.size(), 1U);
  EXPECT_EQ(sql_of(summaries[0].conditions), Lines{"(_row.v > 3)"});
  EXPECT_EQ(sql_of(summaries[0].key), Lines{"(_row.a)::bigint"});
  EXPECT_EQ(sql_of(summaries[0].values), Lines{"(_row.v)::bigint"});
}

TEST_F(Totals, AreSharedByProbesThatListTheKeyOtherwise) {
  screen_for("SELECT WHERE (SELECT count(*) FROM e WHERE e.a = $1 AND e.v = $2) > 3", 2);
  screen_for("SELECT WHERE (SELECT count(*) FROM e WHERE $1 = e.v AND $2 = e.a) < 1", 2);
  EXPECT_EQ(summaries.size(), 1U);
}

TEST_F(Totals, ServeNothingElse) {
  for (const char* rows : {"max(e.v) FROM e WHERE e.a = $1", "sum(e.v) FROM e WHERE e.a = a.held",
                           "sum(e.v) FROM e WHERE e.a = $1 AND e.v > a.held", "sum(a.held + e.v) FROM e WHERE e.a = $1",
                           "sum(e.v) FROM e WHERE e.a = $1 AND e.v > now()"}) {
    EXPECT_EQ(screen_for(std::string("SELECT FROM a WHERE a.id = $1 AND (SELECT ") + rows + ") > 0"), "") << rows;
  }
  EXPECT_TRUE(summaries.empty());
}

TEST_F(Totals, LeaveARunningSumOnlyTheLaterRowsToRead) {
  const std::string screen = screen_for("SELECT WHERE (SELECT sum(e.v) FROM e WHERE e.a = $1 AND e.id <= $2) < 0", 2);
  EXPECT_NE(screen.find("FROM e e WHERE (e.a = $1) AND (NOT (e.id <= $2))"), std::string::npos) << screen;

  std::vector denials{
      compile("SELECT FROM (SELECT sum(e.v) OVER (PARTITION BY e.a ORDER BY e.id) AS s FROM e) w WHERE w.s < 0")};
  EXPECT_EQ(summarize(denials, false).size(), 1U);
  const std::string window = to_sql(denials[0].patterns.at(0).by_totals.value_or(TotalsScreen()).query);
  EXPECT_NE(window.find("(NOT (e.id < $2))"), std::string::npos) << window;
}

TEST_F(Totals, AreWantedWhereAWholeGroupIsRead) {
  EXPECT_EQ(groups_read_by("SELECT WHERE (SELECT sum(e.v) FROM e WHERE e.a = $1) < 0"), Lines{"e.a"});
  EXPECT_EQ(groups_read_by("SELECT WHERE (SELECT max(e.v) FROM e WHERE e.a = $1) < 0"), Lines{});
  EXPECT_EQ(groups_read_by("SELECT WHERE (SELECT sum(e.v) FROM e WHERE e.id = $1) < 0"), Lines{});
  EXPECT_EQ(groups_read_by("SELECT FROM e WHERE e.a = $1 AND e.v < $2"), Lines{});
}

}  // namespace
}  // namespace icsimp::logic::test
