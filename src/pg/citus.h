#pragma once

#include "pg/guard.h"

// Citus keeps a table's rows in shards, which a constraint's tests cannot read in the old state, or lock across nodes.
namespace icsimp::pg {

bool has_citus();
// A table that Citus manages, or one of its shards.
bool is_citus_table(Oid table);

inline constexpr const char* citus_hint =
    "Declare the constraint on a copy of the schema whose tables are not distributed, and run the script from "
    "icsimp.export(distributed_by => ...) here.";

}  // namespace icsimp::pg
