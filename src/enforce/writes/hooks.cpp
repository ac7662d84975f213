#include "enforce/writes/hooks.h"

#include "enforce/commit/transaction.h"
#include "enforce/writes/explained_times.h"
#include "enforce/writes/foreign_writes.h"
#include "enforce/writes/lost_state.h"
#include "enforce/writes/row_triggers.h"
#include "enforce/writes/running_writes.h"
#include "enforce/writes/statements.h"

extern "C" {
#include <tcop/utility.h>
}

namespace icsimp::enforce {
namespace {

ExecutorStart_hook_type next_executor_start = nullptr;
ExecutorFinish_hook_type next_executor_finish = nullptr;
ExecutorEnd_hook_type next_executor_end = nullptr;
ProcessUtility_hook_type next_process_utility = nullptr;

void start_executor(QueryDesc* query, int flags) {
  const bool is_write = writes(query->plannedstmt) && (flags & EXEC_FLAG_EXPLAIN_ONLY) == 0;
  if (is_write) between_statements();
  (next_executor_start ? next_executor_start : standard_ExecutorStart)(query, flags);
  if (!is_write) return;
  pg::entry([&] {
    open_write(query, query->estate->es_output_cid);
    shorten_row_triggers(query->estate);
  });
}

// EXPLAIN ANALYZE prints between this and the executor's end, so there the verdict comes a moment sooner.
void finish_executor(QueryDesc* query) {
  (next_executor_finish ? next_executor_finish : standard_ExecutorFinish)(query);
  if (query->instrument_options == 0 || !writes(query->plannedstmt)) return;
  close_statement(query);
  close_statement(query->estate->es_query_cxt);
  pg::entry([&] {
    const UsageByView before = own_usage();  // NOLINT(performance-unnecessary-copy-initialization): it changes
    pg::call(between_statements, Deferral::ask);
    show_times_since(before, query->estate);
  });
}

void end_executor(QueryDesc* query) {
  if (query->estate && writes(query->plannedstmt)) pg::entry([&] { note_foreign_writes(*query->estate); });
  (next_executor_end ? next_executor_end : standard_ExecutorEnd)(query);
  close_statement(query);
  between_statements();
}

void process_utility(PlannedStmt* statement, const char* text, bool read_only_tree, ProcessUtilityContext context,
                     ParamListInfo parameters, QueryEnvironment* environment, DestReceiver* receiver,
                     QueryCompletion* completion) {
  // Any other statement may be freed while it runs, by a COMMIT inside a procedure.
  Node* const write = writes(statement) ? statement->utilityStmt : nullptr;
  const bool sets_constraints = IsA(statement->utilityStmt, ConstraintsSetStmt);
  if (write || sets_constraints || may_have_unseen_end()) between_statements();
  if (write) {
    pg::entry([&] {
      if (!IsA(write, CopyStmt)) return open_statement(&write, GetCurrentCommandId(false));
      open_write(&write, GetCurrentCommandId(false));
      before_copy(castNode(CopyStmt, write));
    });
  }
  (next_process_utility ? next_process_utility : standard_ProcessUtility)(
      statement, text, read_only_tree, context, parameters, environment, receiver, completion);
  if (write) {
    pg::entry([&] {
      note_foreign_writes(write);
      end_unchecked(&write);
      close_statement(&write);
    });
  }
  if (sets_constraints) forget_modes();
  if (write || sets_constraints) between_statements();
}

void end_transaction(XactEvent event, void* /*argument*/) {
  if (event != XACT_EVENT_PRE_COMMIT && event != XACT_EVENT_PRE_PREPARE && event != XACT_EVENT_PARALLEL_PRE_COMMIT)
    forget_statements(InvalidSubTransactionId);
}

void end_subtransaction(SubXactEvent event, SubTransactionId ending, SubTransactionId /*parent*/, void* /*argument*/) {
  if (event == SUBXACT_EVENT_PRE_COMMIT_SUB && may_have_unseen_end()) between_statements(Deferral::assume);
  if (event == SUBXACT_EVENT_ABORT_SUB) forget_statements(ending);
}

}  // namespace

void watch_statements() {
  next_executor_start = std::exchange(ExecutorStart_hook, start_executor);
  next_executor_finish = std::exchange(ExecutorFinish_hook, finish_executor);
  next_executor_end = std::exchange(ExecutorEnd_hook, end_executor);
  next_process_utility = std::exchange(ProcessUtility_hook, process_utility);
  RegisterXactCallback(end_transaction, nullptr);
  RegisterSubXactCallback(end_subtransaction, nullptr);
  adopt_running_statements();
}

}  // namespace icsimp::enforce
