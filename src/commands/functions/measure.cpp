// The SQL functions that report on the data as it is. Their queries run with the caller's privileges.
#include "commands/declare/declare.h"
#include "commands/declare/index_advice.h"
#include "commands/survey/tallies.h"
#include "pg/catalog.h"
#include "pg/sql.h"

using namespace icsimp;
using namespace icsimp::commands;

namespace {

// With no name, all that the caller may read.
std::vector<catalog::Rule> chosen_rules(FunctionCallInfo call_info) {
  std::vector<catalog::Rule> rules;
  if (const std::optional<std::string> name = pg::optional_text(call_info, 0)) {
    rules.push_back(find_rule(*name));
    return rules;
  }
  for (const Oid view : catalog::all_constraints()) {
    if (std::optional<catalog::Rule> rule = catalog::load_rule_if_sound(view); rule && may_read_tables(*rule))
      rules.push_back(std::move(*rule));
  }
  return rules;
}

Rules addresses_of(const std::vector<catalog::Rule>& rules) {
  Rules addresses;
  addresses.reserve(rules.size());
  for (const catalog::Rule& rule : rules) addresses.push_back(&rule);
  return addresses;
}

void add_measure(pg::ResultSet& result, pg::Value name, int64 violations, const Rules& rules) {
  const int64 involved = count_involved_rows(rules);
  const int64 total = count_all_rows(rules);
  result.add({name, Int64GetDatum(violations), Int64GetDatum(involved), Int64GetDatum(total),
              Float8GetDatum(total == 0 ? 0 : static_cast<double>(involved) / static_cast<double>(total))});
}

}  // namespace

ICSIMP_FUNCTION(icsimp_measure) {
  pg::ResultSet result(fcinfo);
  const std::vector<catalog::Rule> rules = chosen_rules(fcinfo);
  int64 total = 0;
  for (const catalog::Rule& rule : rules) {
    const int64 violations = count_violations(rule);
    add_measure(result, ObjectIdGetDatum(rule.view), violations, {&rule});
    total += violations;
  }
  if (PG_ARGISNULL(0)) add_measure(result, std::nullopt, total, addresses_of(rules));
  PG_RETURN_VOID();
}

ICSIMP_FUNCTION(icsimp_offenders) {
  pg::ResultSet result(fcinfo);
  const std::vector<catalog::Rule> rules = chosen_rules(fcinfo);
  for_each_offender(addresses_of(rules), [&](enforce::Row row) {
    result.add({row.values[0], row.values[1], row.values[2]});
  });
  PG_RETURN_VOID();
}

ICSIMP_FUNCTION(icsimp_missing_indexes) {
  pg::ResultSet result(fcinfo);
  std::set<std::string> given;
  for (const catalog::Rule& rule : chosen_rules(fcinfo)) {
    for (const catalog::WatchedTable& watched : rule.tables) {
      if (pg::may_select(GetUserId(), watched.table->id)) continue;
      pg::call([&] { aclcheck_error(ACLCHECK_NO_PRIV, OBJECT_TABLE, get_rel_name(watched.table->id)); });
    }
    for (const IndexAdvice& advice : missing_indexes(rule)) {
      if (given.insert(advice.statement).second)
        result.add({pg::text_value(advice.statement), pg::text_value(advice.reason)});
    }
  }
  PG_RETURN_VOID();
}
