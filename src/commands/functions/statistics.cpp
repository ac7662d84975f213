// The SQL functions that tell what the constraints have done.
#include "commands/declare/declare.h"
#include "enforce/log/options.h"
#include "enforce/monitor/usage.h"
#include "pg/catalog.h"
#include "pg/sql.h"

using namespace icsimp;

ICSIMP_FUNCTION(icsimp_list_statistics) {
  pg::ResultSet result(fcinfo);
  for (const Oid view : catalog::all_constraints()) {
    const enforce::Usage usage = enforce::total_usage_of(view);
    result.add({ObjectIdGetDatum(view), Int64GetDatum(usage.checks), Int64GetDatum(usage.rejections),
                Int64GetDatum(usage.warnings), Float8GetDatum(1000 * usage.seconds)});
  }
  PG_RETURN_VOID();
}

ICSIMP_FUNCTION(icsimp_reset_statistics) {
  const std::optional<std::string> name = pg::optional_text(fcinfo, 0);
  for (const Oid view : commands::named_or_all(name)) {
    if (name) pg::require_owner(view);
    if (pg::owns(GetUserId(), view)) enforce::reset_usage_of(view);
  }
  PG_RETURN_VOID();
}

ICSIMP_FUNCTION(icsimp_session_statistics) {
  pg::ResultSet result(fcinfo);
  for (std::size_t i = 0; i < enforce::counters.size(); ++i) {
    result.add({pg::text_value(enforce::counter_names[i]), Int64GetDatum(enforce::counters[i])});
  }
  PG_RETURN_VOID();
}
