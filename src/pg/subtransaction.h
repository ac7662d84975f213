#pragma once

#include "pg/guard.h"

namespace icsimp::pg {

enum class Outcome { keep, undo };

// Runs `action` in a subtransaction. If it fails, that is rolled back and the error is returned: it may be ignored.
// It lives in `error_memory`, or else as long as the enclosing transaction.
std::optional<Error> in_subtransaction(Outcome outcome, const std::function<void()>& action,
                                       MemoryContext error_memory = nullptr);

}  // namespace icsimp::pg
