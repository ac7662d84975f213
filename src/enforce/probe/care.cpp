#include "enforce/probe/care.h"

#include "catalog/roles/disclosure.h"
#include "enforce/direct/direct_probe.h"
#include "enforce/log/options.h"
#include "logic/emit/print_sql.h"
#include "logic/failures/cycles.h"
#include "pg/subtransaction.h"

namespace icsimp::enforce {
namespace {

Care present_care = Care::none;

void run_with(Care chosen, const std::function<void()>& tests) {
  struct Restore {
    Care outer;
    ~Restore() { present_care = outer; }
  } const restore{std::exchange(present_care, chosen)};
  tests();
}

}  // namespace

Care care() { return present_care; }

void with_care(const catalog::Rule& rule, const std::function<void()>& tests) {
  if (!rule.tolerates_failures) return run_with(Care::none, tests);
  const std::optional<pg::Error> error =
      pg::in_subtransaction(pg::Outcome::keep, [&] { run_with(Care::watchful, tests); });
  if (!error) return;
  if (!is_about_a_row(*error->data)) throw pg::Error(*error);
  pg::call(FreeErrorData, error->data);
  forget_open_probes();
  count(Counter::careful_reruns);
  run_with(Care::careful, tests);
}

std::string test_sql(const logic::Query& query) {
  if (care() == Care::none) return logic::to_sql(query);
  return logic::to_sql(is_careful() ? logic::with_cycles_cut(query) : logic::with_cycle_alarms(query));
}

bool is_about_a_row(const ErrorData& error) {
  switch (ERRCODE_TO_CATEGORY(error.sqlerrcode)) {
    case ERRCODE_SYNTAX_ERROR_OR_ACCESS_RULE_VIOLATION:
      // Such types as tsquery and ltree report bad input so.
      return error.sqlerrcode == ERRCODE_SYNTAX_ERROR && !error.internalquery;
    case ERRCODE_CONNECTION_EXCEPTION:
    case ERRCODE_INVALID_TRANSACTION_STATE:
    case ERRCODE_INVALID_SCHEMA_NAME:
    case ERRCODE_PROGRAM_LIMIT_EXCEEDED:
      return false;
    default:
      return catalog::may_quote_data(error);
  }
}

}  // namespace icsimp::enforce
