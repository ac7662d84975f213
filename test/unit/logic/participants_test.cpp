#include <gtest/gtest.h>

#include "harness/printed.h"
#include "harness/schema.h"
#include "logic/emit/participants.h"

namespace icsimp::logic::test {
namespace {

struct Participants : testing::Test, Schema {
  Participants() : Schema("t(k), u(k)") {}
};

TEST_F(Participants, AJoinListsARowOfEachTable) {
  EXPECT_EQ(to_sql(participants_of(read("SELECT t.k FROM t, u"))),
            "SELECT array_to_string(ARRAY[(t.tableoid::text || t.ctid::text), (u.tableoid::text || "
            "u.ctid::text)]::text[], ' ') AS _rows FROM t t, u u");
}

TEST_F(Participants, AGroupListsAllItsRows) {
  EXPECT_EQ(to_sql(participants_of(read("SELECT g.k FROM (SELECT t.k FROM t GROUP BY t.k) g"))),
            "SELECT array_to_string(ARRAY[g._rows]::text[], ' ') AS _rows FROM ("
            "SELECT string_agg(array_to_string(ARRAY[(t.tableoid::text || t.ctid::text)]::text[], ' '), ' ') AS _rows "
            "FROM t t GROUP BY t.k) g");
}

TEST_F(Participants, AJoinedGroupListsItsRowsOnce) {
  const std::string groups = "(SELECT t.k FROM t GROUP BY t.k) g";
  const GroupedParticipants found =
      grouped_participants_of(read("SELECT u.k FROM u, " + groups + " WHERE u.k = g.k")).value();
  EXPECT_EQ(to_sql(found.cases),
            "SELECT g._number, array_to_string(ARRAY[(u.tableoid::text || u.ctid::text)]::text[], ' ') AS _rows "
            "FROM u u, _groups g WHERE (u.k = g.k)");
  EXPECT_FALSE(grouped_participants_of(read("SELECT g.k FROM " + groups)));
  EXPECT_FALSE(
      grouped_participants_of(read("SELECT u.k FROM u, (SELECT t.k FROM t GROUP BY t.k HAVING 1 / t.k > 0) g")));
}

}  // namespace
}  // namespace icsimp::logic::test
