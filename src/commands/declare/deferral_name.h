#pragma once

#include "pg/guard.h"

namespace icsimp::commands {

// Gives a deferrable rule's constraint trigger the name and schema that it now needs. The rule keeps its mode.
void renew_deferral_trigger(Oid view);

}  // namespace icsimp::commands
