#pragma once

#include <cstddef>
#include <string>
#include <string_view>
#include <vector>

#include "support/server_free.h"

namespace icsimp::syntax {

struct StatementText {
  std::size_t offset = 0;  // where `text` starts in the change
  std::string text;        // without the semicolon
};

// Splits a change at its semicolons, skipping empty statements. Throws UserError if none is left.
std::vector<StatementText> split_change(std::string_view text);

}  // namespace icsimp::syntax
