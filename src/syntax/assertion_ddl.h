#pragma once

#include <cstddef>
#include <string>
#include <string_view>
#include <vector>

#include "support/server_free.h"

namespace icsimp::syntax {

struct AssertionCommand {
  enum class Action { create, drop };

  Action action = Action::create;
  std::string name;  // as written: maybe qualified or quoted

  // CREATE only.
  std::string definition;  // "CHECK (...)" as written
  std::size_t definition_offset = 0;
  std::string timing;  // statement, deferrable or deferred

  // DROP only.
  bool if_exists = false;
  bool cascade = false;
};

// Reads one or more of the standard's CREATE ASSERTION and DROP ASSERTION statements. Throws UserError.
std::vector<AssertionCommand> parse_assertion_ddl(std::string_view text);

}  // namespace icsimp::syntax
