// The SQL functions that deal with old violations. None of them writes.
#include "commands/repair/answers.h"
#include "commands/repair/deletions.h"
#include "commands/repair/report.h"
#include "commands/repair/script.h"
#include "pg/memory.h"
#include "pg/sql.h"

extern "C" {
#include <utils/fmgrprotos.h>
}

using namespace icsimp;
using namespace icsimp::commands;

ICSIMP_FUNCTION(icsimp_repairs) {
  pg::ResultSet result(fcinfo);
  const Method method = parse_method(pg::required_text(fcinfo, 1, "method"));
  Survey survey;
  survey.choose_rules(pg::optional_text(fcinfo, 0));
  const std::vector<RowProposal> proposals = propose(survey, method);
  pg::Scratch row_memory;
  for (const RowProposal& row : proposals) {
    survey.tick();
    const Datum relation = ObjectIdGetDatum(row.table->id);
    const Datum key = pg::call([&] { return DirectFunctionCall1(jsonb_in, CStringGetDatum(row.key_json.c_str())); });
    if (method == Method::deletion) result.add({relation, key, {}, {}, {}, {}, pg::text_value(row.reason)});
    for (const CellChange& change : row.changes) {
      result.add({relation, key, pg::text_value(name_of(*row.table, *change.column)),
                  change.old_value ? pg::Value(pg::text_value(*change.old_value)) : std::nullopt,
                  pg::text_value(change.new_value), Float8GetDatum(change.confidence), pg::text_value(change.reason)});
    }
    row_memory.reset();
  }
  PG_RETURN_VOID();
}

ICSIMP_FUNCTION(icsimp_repair_script) {
  const Method method = parse_method(pg::required_text(fcinfo, 1, "method"));
  const double min_confidence = PG_ARGISNULL(2) ? 0 : PG_GETARG_FLOAT8(2);
  if (!(min_confidence >= 0) || min_confidence > 1)
    throw UserError(sqlstate::invalid_parameter_value, "min_confidence must be between 0 and 1");
  if (method == Method::deletion && !PG_ARGISNULL(2))
    throw UserError(sqlstate::invalid_parameter_value, "deletions have no confidence", "Leave min_confidence out.");
  Survey survey;
  survey.choose_rules(pg::optional_text(fcinfo, 0));
  return pg::text_value(script_for(survey, propose(survey, method, min_confidence)));
}

ICSIMP_FUNCTION(icsimp_distance) {
  pg::ResultSet result(fcinfo);
  Survey survey;
  survey.choose_rules(pg::optional_text(fcinfo, 0));
  const DeletionPlan plan = plan_deletions(survey);
  result.add({Int64GetDatum(std::ssize(plan.rows)), Int64GetDatum(static_cast<int64>(plan.lower_bound))});
  PG_RETURN_VOID();
}

ICSIMP_FUNCTION(icsimp_answers) {
  pg::ResultSet result(fcinfo);
  for_each_answer(pg::required_text(fcinfo, 0, "query"), [&](Datum answer, const char* trust) {
    result.add({answer, pg::text_value(trust)});
  });
  PG_RETURN_VOID();
}

ICSIMP_FUNCTION(icsimp_report) { return pg::text_value(report_on(pg::optional_text(fcinfo, 0))); }

ICSIMP_FUNCTION(icsimp_repaired) {
  const int64 found = PG_GETARG_INT64(0);
  const int64 wanted = PG_GETARG_INT64(1);
  if (found == wanted) PG_RETURN_INT64(found);
  throw UserError(
      "40001",
      "only " + std::to_string(found) + " of the " + std::to_string(wanted) + " rows to repair are as they were",
      "Nothing was changed. Call icsimp.repair_script again.");
}
