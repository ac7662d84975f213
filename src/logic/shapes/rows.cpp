#include "logic/shapes/rows.h"

#include <algorithm>

#include "logic/ir/traverse.h"

namespace icsimp::logic {

Expr id_of(const std::string& alias) {
  return opaque("({0}::text || {1}::text)", {column(alias, "tableoid", oid_type()), column(alias, "ctid", tid_type())},
                text_type());
}

Expr ids_of(Block block) {
  const std::vector<Source*> sources = leaves_of(block);
  Exprs ids;
  for (const Source* source : sources) {
    if (source->table) ids.push_back(id_of(source->alias));
  }
  if (ids.size() == 1 && !has_outer_join(block)) return ids[0];
  Snippet list = Snippet::parse("array_to_string(ARRAY[");
  for (std::size_t i = 0; i < ids.size(); ++i) list.add(i == 0 ? "" : ", ").add_hole(i);
  return opaque(list.add("]::text[], ' ')"), ids, text_type());
}

Expr listed(const Expr& item) { return aggregate("string_agg({0}, ';')", {item}, text_type()); }

// JSON spells dates the same under any DateStyle.
Expr as_text(const Expr& value) {
  const bool is_date = value->type->scale == Scale::time && !value->type->is_interval;
  return opaque(is_date ? "replace(to_jsonb({0}) #>> ARRAY[]::text[], 'T', ' ')" : "CAST({0} AS text)", {value},
                text_type());
}

std::string quoted_text(const std::string& text) {
  std::string quoted = text.find('\\') == std::string::npos ? "'" : "E'";
  for (const char letter : text) quoted.append(letter == '\'' || letter == '\\' ? 2 : 1, letter);
  return quoted + "'";
}

Expr has_marked_row(const Block& block, const Marks& marks) {
  Exprs tests;
  for (const Source* source : leaves_of(block)) {
    if (source->table) tests.push_back(marks(*source));
  }
  return any_of(tests);
}

const Expr& without_wrapping(const Expr& value) {
  const bool wraps =
      value->kind == Kind::relabel || value->is_lossless_cast || (value->wrapping && value->wrapping->sign == 1);
  if (value->kind == Kind::guarded) return without_wrapping(value->args[1]);
  return wraps && !value->args.empty() ? without_wrapping(value->args[0]) : value;
}

std::optional<StoredCell> cell_behind(const Expr& value, Block& block) {
  const Expr& core = without_wrapping(value);
  const std::vector<Source*> sources = leaves_of(block);
  const auto found = std::ranges::find(sources, core->alias, &Source::alias);
  if (core->kind != Kind::column || found == sources.end()) return std::nullopt;
  Source& source = **found;
  if (source.table) {
    const auto of = std::ranges::find(source.table->columns, core->text, &Column::sql);
    return of == source.table->columns.end() ? std::nullopt
                                             : std::optional(StoredCell{source.table, *of, id_of(source.alias)});
  }
  if (!source.query || !is_one_plain_group(*source.query)) return std::nullopt;
  Query group = *source.query;
  // The greatest of one row's values is that value.
  const Expr shown = without_wrapping(std::ranges::find(group.outputs, core->text, &Output::name)->value);
  std::optional<StoredCell> cell =
      cell_behind(shown->picks_a_row && !shown->filter ? shown->args[0] : shown, group.from);
  if (!cell) return cell;
  const Expr id = aggregate(R"(CASE WHEN min({0} COLLATE "C") = max({0} COLLATE "C") THEN min({0} COLLATE "C") END)",
                            {cell->id}, text_type());
  cell->id = column_of(source.alias, add_output(group, id));
  source.query = make(std::move(group));
  return cell;
}

Rewrite standing_in(const std::function<std::string(const TablePtr&)>& stand_in) {
  return {.on_source = [stand_in](Source& source) {
    std::string sql = source.table ? stand_in(source.table) : "";
    if (sql.empty()) return;
    Table table = *source.table;
    table.only = false;
    table.sql = std::move(sql);
    source.table = std::make_shared<const Table>(std::move(table));
  }};
}

Query with_stand_ins(Query query, const std::function<std::string(const TablePtr&)>& stand_in) {
  return standing_in(stand_in)(std::move(query));
}

}  // namespace icsimp::logic
