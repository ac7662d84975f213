#pragma once

#include "context/authors.h"

namespace icsimp::context {

// A function's body finds its operators and types by the search path. No hook sees those that have only built-in code
// behind them. So this fails while another role has one there that could be taken for a different one.
void require_no_shadows(const Authors& authors);

}  // namespace icsimp::context
