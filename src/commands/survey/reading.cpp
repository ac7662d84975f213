#include "commands/survey/reading.h"

#include "enforce/probe/prepared.h"
#include "pg/catalog.h"
#include "pg/settings.h"

namespace icsimp::commands {

void read_unhidden(const std::string& sql, const std::function<void(enforce::Row)>& action) {
  const pg::Scratch scratch;
  pg::with_settings({{"row_security", "off"}}, [&] {
    PlannedStmt* plan = enforce::plan(sql, {}, enforce::Reach::everything);
    const pg::Arena row_memory;
    enforce::run_plan(plan, sql.c_str(), nullptr, GetActiveSnapshot(), [&](enforce::Row row) {
      const pg::InContext memory(row_memory.get());
      action(row);
      MemoryContextReset(row_memory.get());
      return true;
    });
  });
}

bool may_read_tables(const catalog::Rule& rule) {
  return std::ranges::all_of(
      rule.tables, [](const catalog::WatchedTable& watched) { return pg::may_select(GetUserId(), watched.table->id); });
}

std::optional<std::string_view> text_at(enforce::Row row, std::size_t position) {
  if (row.nulls[position]) return std::nullopt;
  auto* value = reinterpret_cast<varlena*>(DatumGetPointer(row.values[position]));
  if (VARATT_IS_COMPRESSED(value) || VARATT_IS_EXTERNAL(value)) value = pg::call(pg_detoast_datum_packed, value);
  return std::string_view(VARDATA_ANY(value), VARSIZE_ANY_EXHDR(value));
}

}  // namespace icsimp::commands
