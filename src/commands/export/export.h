#pragma once

#include <optional>
#include <string>

namespace icsimp::commands {

// A script that enforces one constraint, or all that are enabled, on a server without icsimp.
std::string export_script(const std::optional<std::string>& name, const std::string& schema,
                          const std::optional<std::string>& distributed_by);

}  // namespace icsimp::commands
