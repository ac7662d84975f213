#pragma once

#include "support/server_free.h"
#include "syntax/mapped_sql.h"
#include "syntax/tokens.h"

namespace icsimp::syntax {

// Turns CHECK (body) into a query for its violations, with a UNION ALL branch for each conjunct of the body.
MappedSql translate_assertion(Phrase assertion);

}  // namespace icsimp::syntax
