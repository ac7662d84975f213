#pragma once

#include "pg/guard.h"

namespace icsimp::commands {

// After DDL: gives up the totals whose meaning it may have changed, and sees to it that writes go on keeping them.
void follow_totals_through(Node* statement);

}  // namespace icsimp::commands
