#include "pg/subtransaction.h"

namespace icsimp::pg {
namespace {

// The error lives in memory that the rollback frees.
ErrorData* copy_into(MemoryContext memory, ErrorData* error) {
  ErrorData* copy = nullptr;
  PG_TRY();
  { ReThrowError(error); }
  PG_CATCH();
  {
    MemoryContextSwitchTo(memory);
    copy = CopyErrorData();
    FlushErrorState();
  }
  PG_END_TRY();
  return copy;
}

}  // namespace

std::optional<Error> in_subtransaction(Outcome outcome, const std::function<void()>& action,
                                       MemoryContext error_memory) {
  ResourceOwner owner = CurrentResourceOwner;
  MemoryContext memory = CurrentMemoryContext;
  if (!error_memory) error_memory = CurTransactionContext;
  call(BeginInternalSubTransaction, nullptr);
  MemoryContextSwitchTo(memory);
  ErrorData* error = nullptr;
  try {
    action();
  } catch (...) {
    error = detail::current_error();
  }
  if (error) error = call(copy_into, error_memory, error);
  call(!error && outcome == Outcome::keep ? ReleaseCurrentSubTransaction : RollbackAndReleaseCurrentSubTransaction);
  MemoryContextSwitchTo(memory);
  CurrentResourceOwner = owner;
  if (!error) return std::nullopt;
  if (ERRCODE_TO_CATEGORY(error->sqlerrcode) == ERRCODE_OPERATOR_INTERVENTION) throw Error(error);
  return Error(error);
}

}  // namespace icsimp::pg
