#pragma once

#include "catalog/rule.h"

namespace icsimp::commands {

// For a rule whose triggers have just been installed: reads its tables, and keeps the totals that it asks for.
void start_totals(const catalog::Rule& rule);
// For one that is dropped or disabled.
void delete_totals(Oid view);

}  // namespace icsimp::commands
