#include "enforce/writes/statements.h"

#include "catalog/roles/evaluation.h"
#include "enforce/commit/transaction.h"
#include "enforce/writes/running_writes.h"
#include "pg/catalog.h"
#include "pg/nodes.h"

extern "C" {
#include <commands/portalcmds.h>
#include <tcop/pquery.h>
#include <utils/fmgrprotos.h>
#include <utils/portal.h>
}

namespace icsimp::enforce {
namespace {

struct OpenStatement {
  const void* identity;
  SubTransactionId subtransaction;
  CommandId start;
  Oid target = InvalidOid;  // of one that was found running
};

std::vector<OpenStatement> open_statements;
bool may_have_missed_an_end = false;
const void* unprepared_copy = nullptr;

bool is_in_trigger() { return trigger_depth() > 0; }

// The end of the statement that loaded this library, if that was a utility statement.
void clean_up_first_portal(Portal portal) {
  portal->cleanup = PortalCleanup;
  PortalCleanup(portal);
  if (portal->status != PORTAL_DONE || !IsTransactionState()) return;
  portal->status = PORTAL_ACTIVE;
  between_statements();
  portal->status = PORTAL_DONE;
}

void close_when_freed(MemoryContext statement_memory) {
  auto* callback = static_cast<MemoryContextCallback*>(
      pg::call(MemoryContextAllocZero, statement_memory, sizeof(MemoryContextCallback)));
  callback->func = [](void* freed) { close_statement(freed); };
  callback->arg = statement_memory;
  MemoryContextRegisterResetCallback(statement_memory, callback);
}

const PlannedStmt* outermost_write() {
  if (!ActivePortal || list_length(ActivePortal->stmts) != 1) return nullptr;
  const auto* statement = linitial_node(PlannedStmt, ActivePortal->stmts);
  return writes(statement) ? statement : nullptr;
}

// COPY and TRUNCATE do not record their command. The portal's snapshot has it, unless a function runs them.
CommandId start_of_utility() {
  return outermost_write() && ActivePortal->portalSnapshot ? ActivePortal->portalSnapshot->curcid : InvalidCommandId;
}

Oid target_of(EState* state) {
  if (state->es_opened_result_relations == NIL) return InvalidOid;
  const Index position = static_cast<ResultRelInfo*>(linitial(state->es_opened_result_relations))->ri_RangeTableIndex;
  return position == 0 ? InvalidOid : exec_rt_fetch(position, state)->relid;
}

// A running write has its table open.
void forget_abandoned_statements() {
  std::erase_if(open_statements,
                [](const OpenStatement& open) { return OidIsValid(open.target) && !pg::is_open(open.target); });
}

struct NewRule {
  Oid view;
  CommandId since;
  SubTransactionId subtransaction;
};
auto& new_rules = *new std::vector<NewRule>;

}  // namespace

void open_statement(const void* identity, CommandId start) {
  open_statements.push_back({identity, GetCurrentSubTransactionId(), start});
}

bool close_statement(const void* identity) {
  if (identity == unprepared_copy) unprepared_copy = nullptr;
  return std::erase_if(open_statements, [&](const OpenStatement& open) { return open.identity == identity; }) > 0;
}

void open_write(const void* identity, CommandId start) {
  open_statement(identity, start);
  if (!context::is_inside() && may_write_unchecked(is_nested_write())) note_unchecked(start, is_nested_write());
}

void adopt_running_statements() {
  if (!IsTransactionState()) return;
  if (ActivePortal && ActivePortal->cleanup == PortalCleanup) ActivePortal->cleanup = clean_up_first_portal;
  for (EState* state : running_writes()) {
    const CommandId start = state->es_plannedstmt ? state->es_output_cid : start_of_utility();
    // Their subtransactions are unknown, but one that aborts frees their memory or closes their tables.
    open_statements.push_back({state->es_query_cxt, TopSubTransactionId, start, target_of(state)});
    close_when_freed(state->es_query_cxt);
    may_have_missed_an_end = true;
    if (!state->es_plannedstmt) unprepared_copy = state->es_query_cxt;
  }
  forget_abandoned_statements();
  std::ranges::sort(open_statements, {}, &OpenStatement::start);
}

CommandId start_of_change(Oid view) {
  CommandId start = start_of_change();
  for (const NewRule& rule : new_rules) start = rule.view == view ? std::max(start, rule.since) : start;
  return start;
}

void note_new_rule(Oid view) {
  if (is_inside_write()) new_rules.push_back({view, GetCurrentCommandId(false), GetCurrentSubTransactionId()});
}

CommandId start_of_change() {
  const CommandId own = ActiveSnapshotSet() ? GetActiveSnapshot()->curcid : GetCurrentCommandId(false);
  return open_statements.empty() ? own : std::min(own, open_statements.front().start);
}

int trigger_depth() {
  LOCAL_FCINFO(no_arguments, 0);
  return DatumGetInt32(pg_trigger_depth(no_arguments));
}

bool is_inside_write() { return !open_statements.empty(); }

bool is_nested_write() { return open_statements.size() > 1; }

bool is_whole_transaction(CommandTag statement) {
  return !IsTransactionBlock() && ActivePortal && ActivePortal->commandTag == statement && !is_nested_write() &&
         !has_work();
}

RunningWrite running_write() { return {open_statements.back().identity, open_statements.back().start}; }

bool claim_unprepared_copy() {
  return unprepared_copy && !is_nested_write() && std::exchange(unprepared_copy, nullptr);
}

void note_writer(MemoryContext statement_memory) {
  if (!open_statements.empty()) return;
  close_when_freed(statement_memory);
  open_statement(statement_memory, start_of_change());
  may_have_missed_an_end = true;
}

void begin_statement(const void* statement) {
  close_statement(statement);
  open_statement(statement, GetCurrentCommandId(false));
}

void end_statement(const void* statement) {
  if (close_statement(statement) && open_statements.empty() && !is_in_trigger()) judge_due_work();
}

void between_statements(Deferral deferral) {
  if (!may_have_missed_an_end && (!open_statements.empty() || !has_pending_work())) return;
  if (Check::is_running() || context::is_inside() || !IsTransactionState() || IsInParallelMode()) return;
  pg::entry([&] {
    forget_abandoned_statements();
    if (!open_statements.empty() || is_in_trigger()) return;
    may_have_missed_an_end = false;
    if (has_pending_work()) judge_due_work(deferral);
  });
}

bool may_have_unseen_end() { return may_have_missed_an_end; }

void forget_statements(SubTransactionId aborted) {
  std::erase_if(new_rules, [&](const NewRule& rule) { return rule.subtransaction >= aborted; });
  std::erase_if(open_statements, [&](const OpenStatement& open) { return open.subtransaction >= aborted; });
  if (aborted == InvalidSubTransactionId) may_have_missed_an_end = false;
}

}  // namespace icsimp::enforce
