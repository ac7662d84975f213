#pragma once

#include "catalog/rule.h"

namespace icsimp::commands {

// For a rule whose triggers have just been installed: reads its tables, and keeps the totals that it asks for.
void start_totals(const catalog::Rule& rule);

}  // namespace icsimp::commands
