#pragma once

#include "enforce/commit/transaction.h"

// Finds where a change begins and ends: at the outermost statement that writes. Hooks see most statements, but not
// the start of those that were already running when this library was loaded.
namespace icsimp::enforce {

// `identity` is any address that names the statement. Closing returns whether it was open.
void open_statement(const void* identity, CommandId start);
void open_write(const void* identity, CommandId start);
bool close_statement(const void* identity);
void adopt_running_statements();

// The first command of the change that is writing now.
CommandId start_of_change();
// For a rule that was declared, enabled or redefined inside a write to other tables, it is no earlier than that.
CommandId start_of_change(Oid view);
void note_new_rule(Oid view);
int trigger_depth();
bool is_inside_write();
bool is_nested_write();
// Whether the running statement is all that its transaction will do.
bool is_whole_transaction(CommandTag statement);

// The innermost statement that writes.
struct RunningWrite {
  const void* identity;
  CommandId start;
};
RunningWrite running_write();

// A row is being written by the statement that owns this memory.
void note_writer(MemoryContext statement_memory);
// True once, if the running write may be a COPY that began before this library was loaded.
bool claim_unprepared_copy();

// For DDL that moves rows. `statement` is any address that names it.
void begin_statement(const void* statement);
void end_statement(const void* statement);

// Gives pending work its verdict, unless a write is still running.
void between_statements(Deferral deferral = Deferral::ask);
// No hook sees a COPY or TRUNCATE end that was running when this library was loaded.
bool may_have_unseen_end();

// Of an aborted subtransaction, or of all with InvalidSubTransactionId.
void forget_statements(SubTransactionId aborted);

}  // namespace icsimp::enforce
