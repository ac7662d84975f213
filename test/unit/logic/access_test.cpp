#include <gtest/gtest.h>

#include "harness/printed.h"
#include "harness/schema.h"
#include "logic/emit/access.h"
#include "logic/normalise/guards.h"

namespace icsimp::logic::test {
namespace {

struct Accesses : testing::Test, Schema {
  Accesses() : Schema("parent(*id), child(*id, parent, note)") {}

  [[nodiscard]] Lines accesses(std::string_view sql) const {
    Lines lines;
    for (const Access& access : accesses_of(attach_guards(read(sql)))) {
      std::string line = access.table->name + ":";
      for (const Access::Key& key : access.keys) line += " " + to_sql(key.value) + " " + key.op.sql;
      lines.push_back(access.filters.empty() ? line : line + " where " + to_sql(all_of(access.filters)));
    }
    return lines;
  }
};

TEST_F(Accesses, FollowJoinsOutwardsFromAParameter) {
  EXPECT_EQ(accesses("SELECT FROM parent p, child c WHERE p.id = c.parent AND c.note = $1"),
            (Lines{"child: c.note =", "parent: p.id ="}));
}

TEST_F(Accesses, TakeAllEqualitiesOrElseOneComparison) {
  EXPECT_EQ(accesses("SELECT FROM child c WHERE c.id < $1 AND c.parent = $2 AND c.note = $3"),
            Lines{"child: c.parent = c.note ="});
  EXPECT_EQ(accesses("SELECT FROM child c WHERE c.id < $1 AND c.note > $2"), Lines{"child: c.id <"});
}

TEST_F(Accesses, TwoBoundsOnOneColumnAreASearch) {
  const auto searches = [&](std::string_view sql) { return accesses_of(attach_guards(read(sql))).at(0).searches; };
  EXPECT_TRUE(searches("SELECT FROM child c WHERE c.id < $1 AND c.note > $2").empty());
  const auto found = searches("SELECT FROM child c WHERE c.id < $1 AND $2 < c.note AND c.note <= $3");
  ASSERT_EQ(found.size(), 1);
  EXPECT_EQ(to_sql(found[0].value), "c.note");
}

TEST_F(Accesses, AConstantOrAnInequalityLeadsNowhere) {
  EXPECT_EQ(accesses("SELECT FROM child c WHERE c.note = 1 AND c.id <> $1"), Lines{});
}

TEST_F(Accesses, EnterASubqueryAndEitherSideOfAnOuterJoin) {
  EXPECT_EQ(accesses("SELECT WHERE NOT EXISTS (SELECT FROM parent p WHERE p.id = $1)"), Lines{"parent: p.id ="});
  EXPECT_EQ(accesses("SELECT FROM parent p LEFT JOIN child c ON c.parent = p.id WHERE c.id = $1"),
            (Lines{"child: c.id =", "parent: p.id ="}));
}

TEST_F(Accesses, AKeyThatCanFailIsFilteredByItsGuard) {
  EXPECT_EQ(accesses("SELECT FROM child c WHERE c.parent > 0 AND c.note::int = $1"),
            Lines{"child: (c.note)::integer = where (c.parent > 0)"});
}

}  // namespace
}  // namespace icsimp::logic::test
