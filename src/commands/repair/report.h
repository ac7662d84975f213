#pragma once

#include "pg/guard.h"

namespace icsimp::commands {

// An HTML page on one constraint, or on all that the caller may read.
std::string report_on(const std::optional<std::string>& name);

}  // namespace icsimp::commands
