#include "pg/guard.h"

#include <new>

namespace icsimp::pg {
namespace {

// Kept outside the scratch contexts, which unwinding may free.
ErrorData* take_error() {
  MemoryContextSwitchTo(CurTransactionContext ? CurTransactionContext : TopMemoryContext);
  ErrorData* error = CopyErrorData();
  FlushErrorState();
  return error;
}

ErrorData* make_error(int code, const char* message) {
  try {
    call([&] { ereport(ERROR, errcode(code), errmsg_internal("%s", message)); });
  } catch (const Error& error) {
    return error.data;
  }
  return nullptr;
}

void add_field(int field, const std::string& value) {
  if (!value.empty()) err_generic_string(field, value.c_str());
}

}  // namespace

void detail::run_guarded(void (*action)(void*), void* argument) {
  sigjmp_buf* const outer_handler = PG_exception_stack;
  ErrorContextCallback* const outer_context = error_context_stack;
  MemoryContext memory = CurrentMemoryContext;
  sigjmp_buf handler;
  if (sigsetjmp(handler, 0) == 0) {
    PG_exception_stack = &handler;
    try {
      action(argument);
    } catch (...) {
      PG_exception_stack = outer_handler;
      throw;
    }
    PG_exception_stack = outer_handler;
    return;
  }
  PG_exception_stack = outer_handler;
  error_context_stack = outer_context;
  ErrorData* error = take_error();
  MemoryContextSwitchTo(memory);
  throw Error(error);
}

ErrorData* detail::current_error() noexcept {
  try {
    try {
      throw;
    } catch (const UserError& error) {
      return to_error(error).data;
    }
  } catch (const Error& error) {
    return error.data;
  } catch (const std::bad_alloc&) {
    return make_error(ERRCODE_OUT_OF_MEMORY, "out of memory");
  } catch (const std::exception& error) {
    return make_error(ERRCODE_INTERNAL_ERROR, error.what());
  } catch (...) {
    return make_error(ERRCODE_INTERNAL_ERROR, "unknown exception");
  }
}

void report(int level, const Report& report) {
  call([&] {
    if (!errstart(level, nullptr)) return;
    const char* code = report.sqlstate;
    errcode(MAKE_SQLSTATE(code[0], code[1], code[2], code[3], code[4]));
    errmsg_internal("%s", report.message.c_str());
    if (!report.detail.empty()) errdetail_internal("%s", report.detail.c_str());
    if (!report.hint.empty()) errhint("%s", report.hint.c_str());
    if (!report.context.empty()) errcontext("%s", report.context.c_str());
    add_field(PG_DIAG_SCHEMA_NAME, report.schema);
    add_field(PG_DIAG_TABLE_NAME, report.table);
    add_field(PG_DIAG_CONSTRAINT_NAME, report.constraint);
    errfinish(__FILE__, __LINE__, "icsimp");
  });
}

void raise(const Report& error) {
  report(ERROR, error);
  throw std::logic_error("an error report returned");
}

Error to_error(const Report& error) {
  try {
    raise(error);
  } catch (const Error& converted) {
    return converted;
  }
}

Error to_error(const UserError& error) {
  return to_error(Report{.sqlstate = error.sqlstate, .message = error.what(), .hint = error.hint});
}

void check_for_interrupts() {
  if (INTERRUPTS_PENDING_CONDITION()) call(ProcessInterrupts);
}

}  // namespace icsimp::pg
