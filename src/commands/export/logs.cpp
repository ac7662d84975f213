#include "commands/export/logs.h"

#include "logic/emit/print_sql.h"

namespace icsimp::commands {
namespace {

constexpr const char* log_objects = R"(
CREATE UNLOGGED TABLE {log} AS
  SELECT NULL::xid8 AS "#holder", 0::numeric AS "#step", 0 AS "#count", ''::bytea AS "#image"{stored}
  FROM {rows} r WITH NO DATA;
CREATE UNIQUE INDEX ON {log} ({unique});
CREATE VIEW {before} AS
  SELECT {columns}
  FROM (SELECT pg_current_xact_id() AS "#holder", 0::numeric AS "#step", NULL::integer AS "#count"{stored} FROM {rows} r
        UNION ALL SELECT "#holder", "#step", "#count"{logged} FROM {log}) r
  WHERE r."#holder" = pg_current_xact_id() AND r."#step" = 0 AND coalesce(r."#count" < 0, NOT EXISTS (
    SELECT FROM {log} gained
    WHERE gained."#holder" = pg_current_xact_id() AND gained."#step" = 0 AND gained."#count" > 0 AND {is_same_row}));)";

constexpr const char* log_entry = R"(
INSERT INTO {log} AS entry SELECT pg_current_xact_id(), {step}, {count},
  sha256(convert_to(ROW({values})::text, getdatabaseencoding())), {values}{from}
ON CONFLICT ({unique}) DO UPDATE SET "#count" = entry."#count" + excluded."#count";)";

std::vector<logic::Column> stored_columns(const ChangeLog& log) {
  std::vector<logic::Column> columns = log.columns;
  if (!log.has_key) columns.insert(columns.end(), log.row_name.begin(), log.row_name.end());
  return columns;
}

std::string name_in_log(const logic::Column& of) { return of.number == 0 ? "\"#" + of.sql + "\"" : of.sql; }

std::string values_of(const std::string& row, const std::vector<logic::Column>& columns) {
  std::vector<std::string> values;
  for (const logic::Column& of : columns) values.push_back(row + "." + of.sql);
  return joined(values, ", ");
}

Fields fields_of(const ExportedRule& exported, const ChangeLog& log) {
  const logic::Table& table = *log.watched->table;
  Fields fields{{"log", exported.name_of(log.label + " log")},
                {"before", exported.name_of(log.label + " before")},
                {"rows", (table.only ? "ONLY " : "") + table.sql},
                {"columns", values_of("r", log.columns)},
                {"step", exported.rule.transition ? exported.shared("step") + "()" : "0"},
                {"unique", R"("#holder", "#step", )"}};
  for (const logic::Column& of : stored_columns(log)) {
    fields["stored"] += ", r." + of.sql + (of.number == 0 ? " AS " + name_in_log(of) : "");
    fields["logged"] += ", " + name_in_log(of);
  }
  std::vector<std::string> equalities;
  for (const logic::Column& of : log.row_name) {
    fields["unique"] += name_in_log(of) + ", ";
    const auto in = [&](const char* row) { return logic::column(row, name_in_log(of), of.type); };
    const logic::Operator equality = log.has_key ? of.type->equality : logic::Operator{.sql = "="};
    equalities.push_back(logic::to_sql(logic::compare(in("gained"), equality, in("r"))));
  }
  fields["unique"] += R"("#image")";
  fields["is_same_row"] = joined(equalities, " AND ");
  return fields;
}

std::string entry_for(const ExportedRule& exported, const ChangeLog& log, const std::string& row, int count,
                      const std::string& from = "") {
  Fields fields = fields_of(exported, log);
  if (exported.rule.transition && !from.empty()) fields["step"] += " + 0.5";
  fields.insert({{"values", values_of(row, stored_columns(log))}, {"count", std::to_string(count)}, {"from", from}});
  return fill(log_entry, fields);
}

}  // namespace

void add_log(ExportedRule& exported, const ChangeLog& log) {
  const Fields fields = fields_of(exported, log);
  exported.add(fill(log_objects, fields));
  const std::string part = log.label + " truncate";
  const std::string own_rows = " FROM " + fields.at("rows") + " r WHERE r.tableoid = TG_RELID";
  exported.add_entry_point(
      part, "() RETURNS trigger",
      fill("BEGIN\n  {entry}\n  {request}\n  RETURN NULL;\nEND",
           {{"entry", entry_for(exported, log, "r", -1, own_rows)}, {"request", exported.request()}}));
  exported.add("CREATE TRIGGER " + exported.local_name(part) + " BEFORE TRUNCATE ON " + log.watched->table->sql +
               " EXECUTE FUNCTION " + exported.name_of(part) + "();");
}

std::string logging_body(const ExportedRule& exported, const ChangeLog& log, const std::string& shortcut) {
  return fill(R"(
DECLARE
  _old ALIAS FOR OLD;
  _new ALIAS FOR NEW;
BEGIN
  {shortcut}
  IF TG_OP <> 'INSERT' THEN
    {lost}
  END IF;
  IF TG_OP <> 'DELETE' THEN
    {gained}
  END IF;
  {request}
  RETURN NULL;
END)",
              {{"shortcut", shortcut},
               {"lost", entry_for(exported, log, "_old", -1)},
               {"gained", entry_for(exported, log, "_new", 1)},
               {"request", exported.request()}});
}

// A row without a key is known by its place, which each update changes.
std::string update_filter(const ChangeLog& log) {
  if (!log.has_key) return "";
  return "record_image_ne(ROW(" + values_of("OLD", log.columns) + "), ROW(" + values_of("NEW", log.columns) + "))";
}

std::string move_step_to_view(const ExportedRule& exported, const ChangeLog& log, const std::string& step) {
  Fields fields = fields_of(exported, log);
  fields["step"] = step;
  return fill(R"(
WITH moved AS (DELETE FROM {log} WHERE "#holder" = pg_current_xact_id() AND "#step" >= {step} RETURNING *)
INSERT INTO {log} AS entry
SELECT DISTINCT ON ("#image") "#holder", 0, sum("#count") OVER (PARTITION BY "#image"), "#image"{logged} FROM moved
ON CONFLICT ({unique}) DO UPDATE SET "#count" = entry."#count" + excluded."#count";)",
              fields);
}

logic::Block logged_rows(const ExportedRule& exported, const ChangeLog& log, logic::Direction direction) {
  logic::Table table{.sql = exported.name_of(log.label + " log"), .name = log.label, .columns = log.columns};
  const auto own = [](const char* name) { return logic::column(logic::changed_row, name, logic::bigint_type()); };
  logic::Block rows{{logic::table_source(logic::changed_row, std::make_shared<const logic::Table>(std::move(table)))},
                    {logic::opaque("{0} = pg_current_xact_id()", {own(R"("#holder")")})}};
  if (!exported.rule.transition)
    rows.conditions.push_back(
        logic::opaque(direction == logic::Direction::gained ? "{0} > 0" : "{0} < 0", {own(R"("#count")")}));
  return rows;
}

std::string clear_logs(const ExportedRule& exported) {
  std::vector<std::string> statements;
  for (const ChangeLog& log : exported.logs)
    statements.push_back("DELETE FROM " + exported.name_of(log.label + " log") +
                         R"( WHERE "#holder" = pg_current_xact_id();)");
  return as_lines(statements);
}

}  // namespace icsimp::commands
