#include "commands/survey/reading.h"

#include "catalog/roles/disclosure.h"
#include "catalog/roles/evaluation.h"
#include "enforce/probe/prepared.h"
#include "pg/catalog.h"
#include "reader/analyse.h"

namespace icsimp::commands {

void read_rows(const std::string& sql, const RowReader& action) {
  const pg::Scratch scratch;
  PlannedStmt* plan = enforce::plan(sql, {}, enforce::Reach::everything);
  const pg::Arena row_memory;
  enforce::run_plan(plan, sql.c_str(), nullptr, GetActiveSnapshot(), [&](enforce::Row row) {
    const pg::InContext memory(row_memory.get());
    action(row);
    MemoryContextReset(row_memory.get());
    return true;
  });
}

void read_tables(const std::string& sql, const Rules& rules, const RowReader& action) {
  Oid table = InvalidOid;
  context::without_foreign_code(catalog::caller(), [&] {
    const pg::Scratch scratch;
    table = context::first_table_of(reader::analyse(sql, {}));
  });
  const auto on_table = std::ranges::find_if(
      rules, [&](const catalog::Rule* rule) { return std::ranges::binary_search(rule->members, table); });
  catalog::evaluate_table_for_caller(table, on_table == rules.end() ? nullptr : *on_table,
                                     [&] { read_rows(sql, action); });
}

bool may_read_tables(const catalog::Rule& rule) {
  const auto may_read = [](const catalog::WatchedTable& watched) {
    return pg::may_select(catalog::caller(), watched.table->id);
  };
  return std::ranges::all_of(rule.tables, may_read) && catalog::may_evaluate(rule);
}

std::optional<std::string_view> text_at(enforce::Row row, std::size_t position) {
  if (row.nulls[position]) return std::nullopt;
  auto* value = reinterpret_cast<varlena*>(DatumGetPointer(row.values[position]));
  if (VARATT_IS_COMPRESSED(value) || VARATT_IS_EXTERNAL(value)) value = pg::call(pg_detoast_datum_packed, value);
  return std::string_view(VARDATA_ANY(value), VARSIZE_ANY_EXHDR(value));
}

}  // namespace icsimp::commands
