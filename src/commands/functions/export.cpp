#include "commands/export/export.h"

#include "pg/sql.h"

using namespace icsimp;

ICSIMP_FUNCTION(icsimp_export) {
  return pg::text_value(commands::export_script(pg::optional_text(fcinfo, 0), pg::required_text(fcinfo, 1, "schema"),
                                                pg::optional_text(fcinfo, 2)));
}
