#include "logic/patterns/tenants.h"

#include <gtest/gtest.h>

#include "harness/schema.h"

namespace icsimp::logic::test {
namespace {

struct Tenants : testing::Test, Schema {
  Tenants() : Schema("a(*tenant, *id, x), b(*tenant, *id, x), shared(*id, x)") {}

  [[nodiscard]] std::string meeting_in(std::string_view sql) const {
    const auto column_in = [](const Table& table) { return table.name == "shared" ? nullptr : table.columns.data(); };
    const Denial denial = compile(sql);
    return where_tenants_meet(denial.shown, {column_in, denial.patterns.at(0).table->columns[0].type->equality})
        .value_or("");
  }
};

TEST_F(Tenants, JoinsOnTheTenantAreLocal) {
  EXPECT_EQ(meeting_in("SELECT FROM a, b WHERE a.tenant = b.tenant AND a.x < b.x"), "");
  EXPECT_EQ(meeting_in("SELECT FROM shared s, a, b WHERE a.tenant = s.x AND s.x = b.tenant"), "");
  EXPECT_EQ(meeting_in("SELECT FROM a WHERE NOT EXISTS (SELECT FROM b WHERE b.tenant = a.tenant)"), "");
  EXPECT_EQ(meeting_in("SELECT FROM a WHERE NOT EXISTS (SELECT FROM shared s WHERE s.id = a.x)"), "");
}

TEST_F(Tenants, OtherJoinsAreNamed) {
  EXPECT_EQ(meeting_in("SELECT FROM a, b WHERE a.x = b.x"), "the join of a with b");
  EXPECT_EQ(meeting_in("SELECT FROM a, b WHERE a.tenant = b.x"), "the join of a with b");
  EXPECT_EQ(meeting_in("SELECT FROM a WHERE NOT EXISTS (SELECT FROM b WHERE b.tenant < a.tenant)"),
            "the join of a with b");
}

TEST_F(Tenants, SharedRowsHaveNoTenantToLookIn) {
  EXPECT_EQ(meeting_in("SELECT FROM shared s WHERE NOT EXISTS (SELECT FROM a WHERE a.tenant = s.id)"),
            "the subquery over a for rows of no tenant");
}

TEST_F(Tenants, AGroupMustBeOfOneTenant) {
  EXPECT_EQ(meeting_in("SELECT a.tenant FROM a GROUP BY a.tenant, a.x HAVING count(*) > 1"), "");
  EXPECT_EQ(meeting_in("SELECT a.x FROM a GROUP BY a.x HAVING count(*) > 1"), "the aggregate or GROUP BY over a");
}

}  // namespace
}  // namespace icsimp::logic::test
