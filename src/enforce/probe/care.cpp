#include "enforce/probe/care.h"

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

bool may_quote_data(const ErrorData& error) {
  if (error.funcname && strcmp(error.funcname, "icsimp") == 0) return false;
  switch (ERRCODE_TO_CATEGORY(error.sqlerrcode)) {
    case ERRCODE_INTERNAL_ERROR:
    case ERRCODE_SYSTEM_ERROR:
    case ERRCODE_OPERATOR_INTERVENTION:
    case ERRCODE_OBJECT_NOT_IN_PREREQUISITE_STATE:
    case ERRCODE_INSUFFICIENT_RESOURCES:
    case ERRCODE_TRANSACTION_ROLLBACK:
      return false;
    default:
      return error.sqlerrcode != ERRCODE_INSUFFICIENT_PRIVILEGE;
  }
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
      return may_quote_data(error);
  }
}

}  // namespace icsimp::enforce
