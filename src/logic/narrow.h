#pragma once

#include "logic/trace.h"

namespace icsimp::logic {

// Keeps only those near rows that lead from the changed row to something that `cases` or the conditions read.
void narrow(Block& near, const Query& cases);

// The aliases of the near rows, and that of the changed row.
Aliases traced_aliases(const Block& near);

}  // namespace icsimp::logic
