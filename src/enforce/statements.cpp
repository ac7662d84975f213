#include "enforce/statements.h"

#include "enforce/lost_state.h"
#include "enforce/rejection.h"
#include "enforce/row_triggers.h"
#include "enforce/transaction.h"
#include "pg/nodes.h"

extern "C" {
#include <commands/portalcmds.h>
#include <tcop/pquery.h>
#include <tcop/utility.h>
#include <utils/fmgrprotos.h>
#include <utils/portal.h>
}

namespace icsimp::enforce {
namespace {

struct OpenStatement {
  const void* identity;
  SubTransactionId subtransaction;
  CommandId start;
};

std::vector<OpenStatement> open_statements;

ExecutorStart_hook_type next_executor_start = nullptr;
ExecutorEnd_hook_type next_executor_end = nullptr;
ProcessUtility_hook_type next_process_utility = nullptr;

bool is_in_trigger() {
  LOCAL_FCINFO(no_arguments, 0);
  return DatumGetInt32(pg_trigger_depth(no_arguments)) > 0;
}

bool writes(const PlannedStmt* statement) {
  if (statement->commandType != CMD_UTILITY) return statement->commandType != CMD_SELECT || statement->hasModifyingCTE;
  const Node* command = statement->utilityStmt;
  return IsA(command, TruncateStmt) || (IsA(command, CopyStmt) && reinterpret_cast<const CopyStmt*>(command)->is_from);
}

void open_statement(const void* identity, CommandId start) {
  open_statements.push_back({identity, GetCurrentSubTransactionId(), start});
}

bool close_statement(const void* identity) {
  return std::erase_if(open_statements, [&](const OpenStatement& open) { return open.identity == identity; }) > 0;
}

void start_executor(QueryDesc* query, int flags) {
  const bool is_write = writes(query->plannedstmt) && (flags & EXEC_FLAG_EXPLAIN_ONLY) == 0;
  if (is_write) between_statements();
  (next_executor_start ? next_executor_start : standard_ExecutorStart)(query, flags);
  if (!is_write) return;
  pg::entry([&] {
    open_statement(query, query->estate->es_output_cid);
    shorten_row_triggers(query->estate);
  });
}

void end_executor(QueryDesc* query) {
  (next_executor_end ? next_executor_end : standard_ExecutorEnd)(query);
  if (!close_statement(query)) close_statement(query->plannedstmt);
  between_statements();
}

void process_utility(PlannedStmt* statement, const char* text, bool read_only_tree, ProcessUtilityContext context,
                     ParamListInfo parameters, QueryEnvironment* environment, DestReceiver* receiver,
                     QueryCompletion* completion) {
  // The statement itself may be freed while it runs, by a COMMIT inside a procedure.
  const bool is_write = writes(statement);
  const bool sets_constraints = IsA(statement->utilityStmt, ConstraintsSetStmt);
  if (is_write || sets_constraints) between_statements();
  if (is_write) pg::entry([&] { open_statement(&is_write, GetCurrentCommandId(false)); });
  if (is_write && IsA(statement->utilityStmt, CopyStmt)) {
    pg::entry([&] { before_copy(castNode(CopyStmt, statement->utilityStmt)); });
  }
  (next_process_utility ? next_process_utility : standard_ProcessUtility)(
      statement, text, read_only_tree, context, parameters, environment, receiver, completion);
  if (is_write) close_statement(&is_write);
  if (sets_constraints) forget_modes();
  if (is_write || sets_constraints) between_statements();
}

// The end of the statement that loaded this library, if that was a utility statement.
void clean_up_first_portal(Portal portal) {
  portal->cleanup = PortalCleanup;
  PortalCleanup(portal);
  for (int i = 0; i < list_length(portal->stmts); ++i) close_statement(list_nth(portal->stmts, i));
  if (portal->status != PORTAL_DONE || !IsTransactionState()) return;
  portal->status = PORTAL_ACTIVE;
  between_statements();
  portal->status = PORTAL_DONE;
}

void adopt_running_statement() {
  if (!ActivePortal || ActivePortal->cleanup != PortalCleanup) return;
  ActivePortal->cleanup = clean_up_first_portal;
  Snapshot outermost = GetOldestSnapshot();
  if (list_length(ActivePortal->stmts) != 1 || !outermost) return;
  const auto* statement = static_cast<PlannedStmt*>(linitial(ActivePortal->stmts));
  if (writes(statement)) open_statements.push_back({statement, ActivePortal->activeSubid, outermost->curcid});
}

void on_writer_freed(void* statement_memory) { close_statement(statement_memory); }

}  // namespace

void watch_statements() {
  next_executor_start = std::exchange(ExecutorStart_hook, start_executor);
  next_executor_end = std::exchange(ExecutorEnd_hook, end_executor);
  next_process_utility = std::exchange(ProcessUtility_hook, process_utility);
  adopt_running_statement();
}

CommandId start_of_change() {
  const CommandId own = ActiveSnapshotSet() ? GetActiveSnapshot()->curcid : GetCurrentCommandId(false);
  return open_statements.empty() ? own : std::min(own, open_statements.front().start);
}

bool is_nested_write() { return open_statements.size() > 1; }

void note_writer(MemoryContext statement_memory) {
  if (!open_statements.empty()) return;
  auto* callback = static_cast<MemoryContextCallback*>(
      pg::call(MemoryContextAllocZero, statement_memory, sizeof(MemoryContextCallback)));
  callback->func = on_writer_freed;
  callback->arg = statement_memory;
  MemoryContextRegisterResetCallback(statement_memory, callback);
  open_statement(statement_memory, start_of_change());
}

void begin_statement(const void* statement) {
  close_statement(statement);
  open_statement(statement, GetCurrentCommandId(false));
}

void end_statement(const void* statement) {
  if (close_statement(statement) && open_statements.empty() && !is_in_trigger()) judge_due_work();
}

void between_statements() {
  if (open_statements.empty() && has_pending_work() && !is_in_trigger() && !is_testing() && IsTransactionState() &&
      !IsInParallelMode()) {
    pg::entry(judge_due_work);
  }
}

void forget_statements(SubTransactionId aborted) {
  std::erase_if(open_statements, [&](const OpenStatement& open) { return open.subtransaction >= aborted; });
}

}  // namespace icsimp::enforce
