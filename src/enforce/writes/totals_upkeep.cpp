#include "enforce/writes/totals_upkeep.h"

#include <cmath>

#include "catalog/roles/evaluation.h"
#include "catalog/triggers.h"
#include "enforce/totals/pending_totals.h"
#include "pg/subtransaction.h"

extern "C" {
#include <utils/fmgrprotos.h>
}

namespace icsimp::enforce {
namespace {

// Whether a value is so large that adding it up might raise an error.
bool may_overflow(const Types& types, Row values) {
  constexpr double safe_magnitude = 1e300;
  for (std::size_t i = 0; i < types.size(); ++i) {
    if (values.nulls[i] || types[i]->id != NUMERICOID) continue;
    const Datum rough = pg::call([&] { return DirectFunctionCall1(numeric_float8_no_overflow, values.values[i]); });
    if (std::abs(DatumGetFloat8(rough)) > safe_magnitude) return true;
  }
  return false;
}

}  // namespace

void count_in_totals(Program& program, Feed& feed, Row stored, int sign) {
  const Oid view = program.rule.view;
  if (!program.rule.keeps_totals || !program.totals) return;
  for (SummaryProgram& summary : program.totals->summaries) {
    if (summary.table != feed.table || are_totals_lost(view)) continue;
    std::optional<Row> row;
    const auto evaluate = [&] {
      catalog::evaluate(program.rule, [&] { row = summary.evaluate(feed.project(stored)); });
    };
    if (summary.is_trivial()) {
      row = summary.evaluate(feed.project(stored));
    } else if (!summary.may_fail) {
      evaluate();
    } else if (pg::in_subtransaction(pg::Outcome::keep, evaluate)) {
      // Whether such a row may come or go is for the rule's own test to say.
      return lose_totals(view);
    }
    if (!row) continue;
    if (program.rule.only_warns() && may_overflow(summary.value_types, summary.values_after_key(*row)))
      return lose_totals(view);
    note_totals_change(view, program.totals->shape, summary.key_of(*row), summary.values_after_key(*row),
                       summary.value_types, sign);
  }
}

void lose_totals_of(Oid table) {
  for (const Oid view : catalog::constraints_on(table)) {
    if (catalog::asks_for_totals(view)) lose_totals(view);
  }
}

}  // namespace icsimp::enforce
