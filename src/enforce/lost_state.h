#pragma once

#include "pg/guard.h"

namespace icsimp::enforce {

void before_copy(const CopyStmt* statement);

}  // namespace icsimp::enforce
