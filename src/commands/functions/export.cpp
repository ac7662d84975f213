#include "commands/export/export.h"

#include "pg/sql.h"

using namespace icsimp;

ICSIMP_FUNCTION(icsimp_export) {
  if (!PG_ARGISNULL(2))
    throw UserError(sqlstate::feature_not_supported, "an export for distributed tables is not supported yet");
  return pg::text_value(commands::export_script(pg::optional_text(fcinfo, 0), pg::required_text(fcinfo, 1, "schema")));
}
