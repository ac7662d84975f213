// icsimp.totals: what `summarize` keeps.
#include "catalog/roles/disclosure.h"
#include "catalog/roles/evaluation.h"
#include "commands/declare/declare.h"
#include "enforce/judge/group_totals.h"
#include "enforce/judge/rejection.h"
#include "enforce/probe/program_cache.h"
#include "pg/sql.h"

extern "C" {
#include <utils/array.h>
#include <utils/numeric.h>
}

namespace icsimp::commands {
namespace {

Datum array_of(Oid type, const std::vector<pg::Value>& items) {
  enforce::RowBuffer buffer(items.size());
  for (std::size_t i = 0; i < items.size(); ++i) {
    buffer.values()[i] = items[i].value_or(0);
    buffer.nulls()[i] = !items[i];
  }
  int length = static_cast<int>(items.size());
  int first = 1;
  return PointerGetDatum(
      pg::call(construct_md_array, buffer.values(), buffer.nulls(), 1, &length, &first, type, -1, false, TYPALIGN_INT));
}

Datum key_as_texts(const enforce::Types& types, enforce::Row key) {
  std::vector<pg::Value> texts;
  for (std::size_t i = 0; i < types.size(); ++i)
    texts.push_back(key.nulls[i] ? pg::Value() : pg::text_value(pg::value_as_text(types[i]->id, key.values[i])));
  return array_of(TEXTOID, texts);
}

Datum sums_of(const enforce::Types& types, const enforce::Tally& totals) {
  std::vector<pg::Value> sums;
  for (std::size_t i = 0; i < types.size(); ++i) {
    Datum sum = totals.sum(i, types[i]->id);
    if (types[i]->id == INT8OID) sum = NumericGetDatum(pg::call(int64_to_numeric, DatumGetInt64(sum)));
    sums.push_back(totals.count(i) == 0 ? pg::Value() : sum);
  }
  return array_of(NUMERICOID, sums);
}

}  // namespace
}  // namespace icsimp::commands

ICSIMP_FUNCTION(icsimp_totals) {
  using namespace icsimp;
  pg::ResultSet result(fcinfo);
  const std::string name = pg::required_text(fcinfo, 0, "name");
  const enforce::ProgramPtr program = enforce::locked_program_of(commands::find_constraint(name), enforce::Locks::all);
  if (!program) PG_RETURN_VOID();
  if (!catalog::may_see_values(program->rule)) {
    throw UserError(sqlstate::insufficient_privilege, "permission denied for the totals of constraint \"" + name + "\"",
                    "They show only to a role that can read all rows of its tables.");
  }
  if (!program->totals || !enforce::has_kept_totals(*program)) PG_RETURN_VOID();
  Snapshot now = enforce::push_state(GetActiveSnapshot(), enforce::after_current_command());
  int number = 0;
  for (enforce::SummaryProgram& summary : program->totals->summaries) {
    ++number;
    enforce::GroupTotals(*program, now).list(summary, [&](enforce::Row key, const enforce::Tally& totals) {
      result.add({Int32GetDatum(number), ObjectIdGetDatum(summary.logic.table->id),
                  commands::key_as_texts(summary.key_types, key), Int64GetDatum(totals.rows()),
                  commands::sums_of(summary.value_types, totals)});
    });
  }
  enforce::pop_state();
  PG_RETURN_VOID();
}
