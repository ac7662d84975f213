#include "commands/declare/totals.h"

#include "catalog/evaluation.h"
#include "enforce/judge/group_totals.h"
#include "enforce/judge/rejection.h"
#include "enforce/probe/program_cache.h"
#include "enforce/totals/renewals.h"
#include "pg/subtransaction.h"

namespace icsimp::commands {

void start_totals(const catalog::Rule& rule) {
  if (!rule.keeps_totals) return enforce::delete_totals(rule.view);
  enforce::renew_totals(rule.view, SIZE_MAX);
  pg::call(CommandCounterIncrement);
  const enforce::ProgramPtr program = enforce::locked_program_of(rule.view, enforce::Locks::all);
  if (!program || !program->totals || !enforce::has_kept_totals(*program)) return;
  for (enforce::SummaryProgram& summary : program->totals->summaries) {
    const std::optional<pg::Error> error = pg::in_subtransaction(pg::Outcome::keep, [&] {
      Snapshot now = enforce::push_state(pg::call(GetLatestSnapshot), enforce::after_current_command());
      catalog::as_owner(rule, [&] {
        program->prepare_to_run();
        enforce::GroupTotals(*program, now).keep_all(summary);
      });
      enforce::pop_state();
    });
    // An old row may raise an error. The other groups are then read when they are first written.
    if (error && !enforce::is_about_a_row(*error->data)) throw pg::Error(*error);
  }
}

}  // namespace icsimp::commands
