#pragma once

#include <string>

namespace icsimp::commands {

// The tables and functions that all rules in a schema share. Running it again changes nothing.
std::string shared_objects(const std::string& schema);

}  // namespace icsimp::commands
