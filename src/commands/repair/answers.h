#pragma once

#include "pg/guard.h"

namespace icsimp::commands {

// Gives each distinct answer of a query, as jsonb, with how far it can be trusted.
void for_each_answer(const std::string& sql, const std::function<void(Datum answer, const char* trust)>& action);

}  // namespace icsimp::commands
