#include "commands/export/logs.h"

#include "logic/emit/print_sql.h"
#include "logic/shapes/rows.h"

namespace icsimp::commands {
namespace {

constexpr const char* log_table = R"(
CREATE {persistence}TABLE {log} AS
  SELECT NULL::xid8 AS "#holder", 0::numeric AS "#step", 0 AS "#count", ''::bytea AS "#image"{stored}{tenant_column}
  FROM {rows} r WITH NO DATA;
ALTER TABLE {log} ADD PRIMARY KEY ({unique});)";

constexpr const char* state_before = R"(
SELECT {columns}
FROM (SELECT pg_current_xact_id() AS "#holder", 0::numeric AS "#step", NULL::integer AS "#count"{stored} FROM {rows} r{of_tenant}
      UNION ALL SELECT "#holder", "#step", "#count"{logged} FROM {log}{logged_of_tenant}) r
WHERE (r."#holder" = pg_current_xact_id() AND r."#step" = 0){not_by_index} AND coalesce(r."#count", -1) < 0
  AND coalesce(r."#count" < 0, NOT EXISTS (
  SELECT FROM {log} gained
  WHERE {is_own_gain} AND gained."#step" = 0 AND gained."#count" > 0 AND {is_same_row})))";

constexpr const char* log_entry = R"(
INSERT INTO {log} AS entry {open}pg_current_xact_id(), {step}, {count},
  {image}(ROW({values})), {entry}{close}
ON CONFLICT ({unique}) DO UPDATE SET "#count" = entry."#count" + excluded."#count";)";

// An old snapshot lacks some of the rows that go. Whoever relied on one of those has taken a turn since.
constexpr const char* truncation = R"(
DECLARE
  "#table" oid := TG_RELID;
BEGIN
  IF current_setting('transaction_isolation') IN ('repeatable read', 'serializable') THEN
    PERFORM {take_turns}(turns) FROM {summary};
  END IF;
  {entry}
  {request}
  RETURN NULL;
END)";

constexpr const char* places_test = R"(
IF EXISTS (
  SELECT FROM {log} gained WHERE {is_own_gain} GROUP BY "#tableoid", "#ctid", "#image"
  HAVING sum("#count") > 0 AND NOT EXISTS (SELECT FROM {rows} r WHERE r.tableoid = gained."#tableoid" AND r.ctid = gained."#ctid"
    AND {image}(ROW({values})) = gained."#image")
) THEN
  RAISE object_in_use USING MESSAGE = {message}, HINT = 'Commit the writes first.';
END IF;)";

constexpr std::size_t max_indexed_keys = 16;

std::vector<logic::Column> stored_columns(const ChangeLog& log) {
  std::vector<logic::Column> columns = log.columns;
  if (!log.has_key) columns.insert(columns.end(), log.row_name.begin(), log.row_name.end());
  return columns;
}

std::string name_in_log(const logic::Column& of) { return of.number == 0 ? "\"#" + of.sql + "\"" : of.sql; }

std::string values_of(const std::string& row, const std::vector<logic::Column>& columns) {
  std::vector<std::string> values;
  values.reserve(columns.size());
  for (const logic::Column& of : columns) values.push_back(row + "." + of.sql);
  return joined(values, ", ");
}

Fields fields_of(const ExportedRule& exported, const ChangeLog& log) {
  const logic::Table& table = *log.watched->table;
  Fields fields{{"log", exported.name_of(log.label + " log")},
                {"image", exported.shared("image")},
                {"is_own", exported.is_own()},
                {"is_own_gain", exported.is_own("gained")},
                {"persistence", log.tenant ? "" : "UNLOGGED "},
                {"tenant_column", log.tenant ? ", r." + log.tenant->sql + R"( AS "#of")" : ""},
                {"of_tenant", log.tenant ? " WHERE " + log.is_of_tenant("r") : ""},
                {"logged_of_tenant",
                 log.tenant ? R"( WHERE "#of" )" + log.tenant->type->equality.sql + " " + tenant_variable : ""},
                {"of", log.tenant ? R"(, "#of")" : ""},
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
    if (equalities.size() < max_indexed_keys) fields["unique"] += name_in_log(of) + ", ";
    const auto in = [&](const char* row) { return logic::column(row, name_in_log(of), of.type); };
    const logic::Operator equality = log.has_key ? of.type->equality : logic::Operator{.sql = "="};
    equalities.push_back(logic::to_sql(logic::compare(in("gained"), equality, in("r"))));
  }
  fields["unique"] += R"("#image")" + fields["of"];
  fields["is_same_row"] = joined(equalities, " AND ");
  return fields;
}

std::string entry_for(const ExportedRule& exported, const ChangeLog& log, const std::string& row, int count,
                      const std::string& from = "") {
  Fields fields = fields_of(exported, log);
  if (exported.rule.transition && !from.empty()) fields["step"] += " + 0.5";
  const std::string values = values_of(row, stored_columns(log));
  fields.insert({{"values", values},
                 {"entry", exported.arguments(values)},
                 {"count", std::to_string(count)},
                 {"open", from.empty() ? "VALUES (" : "SELECT "},
                 {"close", from.empty() ? ")" : from}});
  return fill(log_entry, fields);
}

}  // namespace

void add_log(ExportedRule& exported, const ChangeLog& log) {
  Fields fields = fields_of(exported, log);
  exported.add(as_lines({fill(log_table, fields), distribute_log(exported, log)}));
  // The planner takes a log for empty, and would read all of a transaction's rows where index_lost_rows serves better.
  fields["not_by_index"] = exported.rule.transition ? " IS TRUE" : "";
  const std::string query = fill(state_before, fields);
  const std::string view = exported.name_of(log.label + " before");
  // Citus finds a query's shard only if the tenant is named at each table, which a view cannot do.
  exported.states_before[log.watched->table] = log.tenant ? "(" + query + ")" : view;
  if (log.tenant) return;
  exported.add(fill("CREATE VIEW {view} WITH (security_invoker) AS\n  {query};", {{"view", view}, {"query", query}}));

  const std::string part = log.label + " truncate";
  const std::string own_rows = " FROM " + fields.at("rows") + R"( r WHERE r.tableoid = "#table")";
  exported.add_entry_point(part, "() RETURNS trigger",
                           fill(truncation, {{"take_turns", exported.shared("take turns")},
                                             {"summary", exported.name_of("summary")},
                                             {"entry", entry_for(exported, log, "r", -1, own_rows)},
                                             {"request", exported.request()}}));
  // Where no loss can add a violation, the trigger only lets old ones come back, so it needs no protection.
  const bool is_lenient = !exported.rule.transition && !log.watched->losses_matter;
  exported.add("CREATE TRIGGER " + exported.local_name(part) + " BEFORE TRUNCATE ON " + log.watched->table->sql +
               " EXECUTE FUNCTION " + exported.name_of(part) + (is_lenient ? "('lenient');" : "();"));
}

std::string logging_body(const ExportedRule& exported, const ChangeLog& log, const std::string& shortcut) {
  const logic::Table& table = *log.watched->table;
  return fill(R"(
DECLARE
  _old ALIAS FOR OLD;
  _new ALIAS FOR NEW;
  {tenant}
BEGIN
  {skip_children}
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
              {{"tenant", log.tenant ? exported.parameters() + " := coalesce(NEW." + log.tenant->sql + ", OLD." +
                                           log.tenant->sql + ");"
                                     : ""},
               {"shortcut", log.tenant ? "PERFORM " + exported.is_in_place(log, "TG_RELID") + ";" : shortcut},
               {"skip_children", table.only && !log.tenant ? "IF TG_RELID <> " + logic::quoted_text(table.sql) +
                                                                 "::regclass THEN RETURN NULL; END IF;"
                                                           : ""},
               {"lost", entry_for(exported, log, "_old", -1)},
               {"gained", entry_for(exported, log, "_new", 1)},
               {"request", exported.request()}});
}

void add_immediate_triggers(ExportedRule& exported, const ChangeLog& log) {
  const std::string part = log.label + " row";
  exported.add_entry_point(part, "() RETURNS trigger", logging_body(exported, log));
  const std::string filter = update_filter(log);
  exported.add(fill(R"(
CREATE CONSTRAINT TRIGGER {name} AFTER INSERT OR DELETE ON {table} FOR EACH ROW EXECUTE FUNCTION {function}();
CREATE CONSTRAINT TRIGGER {update} AFTER UPDATE ON {table} FOR EACH ROW
  {filter}
  EXECUTE FUNCTION {function}();)",
                    {{"name", exported.local_name(part)},
                     {"update", exported.local_name(log.label + " UPDATE")},
                     {"table", log.watched->table->sql},
                     {"filter", filter.empty() ? "" : "WHEN (" + filter + ")"},
                     {"function", exported.name_of(part)}}));
}

std::string distribute_log(const ExportedRule& exported, const ChangeLog& log) {
  if (!log.tenant) return "";
  return "PERFORM create_distributed_table(" + logic::quoted_text(exported.name_of(log.label + " log")) +
         ", '#of', colocate_with => " + logic::quoted_text(exported.shared("pending")) + ");";
}

// A row without a key is known by its place, which each update changes.
std::string update_filter(const ChangeLog& log) {
  if (!log.has_key) return "";
  return "record_image_ne(ROW(" + values_of("OLD", log.columns) + "), ROW(" + values_of("NEW", log.columns) + "))";
}

std::string move_step_to_view(const ExportedRule& exported, const ChangeLog& log, const std::string& step,
                              const std::string& end) {
  Fields fields = fields_of(exported, log);
  fields["end"] = end;
  fields["step"] = step;
  return fill(R"(
WITH moved AS (DELETE FROM {log} WHERE {is_own} AND "#step" >= {step} AND "#step" < {end} RETURNING *)
INSERT INTO {log} AS entry
SELECT DISTINCT ON ("#image") "#holder", 0, sum("#count") OVER (PARTITION BY "#image"), "#image"{logged}{of} FROM moved
ON CONFLICT ({unique}) DO UPDATE SET "#count" = entry."#count" + excluded."#count";)",
              fields);
}

logic::Block logged_rows(const ExportedRule& exported, const ChangeLog& log, logic::Direction direction) {
  logic::Table table{.sql = exported.name_of(log.label + " log"), .name = log.label, .columns = log.columns};
  const auto own = [](const char* name) { return logic::column(logic::changed_row, name, logic::bigint_type()); };
  logic::Block rows{{logic::table_source(logic::changed_row, std::make_shared<const logic::Table>(std::move(table)))},
                    {logic::constant(exported.is_own(logic::changed_row), logic::boolean_type())}};
  if (!exported.rule.transition)
    rows.conditions.push_back(
        logic::opaque(direction == logic::Direction::gained ? "{0} > 0" : "{0} < 0", {own(R"("#count")")}));
  return rows;
}

std::string index_lost_rows(const ExportedRule& exported, const ChangeLog& log, const logic::Column& of) {
  // A B-tree refuses long values.
  const bool is_short = of.type->width > 0;
  if (is_short ? !of.type->is_ordered() : of.type->equality.hash_family == 0) return "";
  return "CREATE INDEX ON " + exported.name_of(log.label + " log") + (is_short ? " (" : " USING hash (") + of.sql +
         R"() WHERE coalesce("#count", -1) < 0;)";
}

std::string require_places(const ExportedRule& exported) {
  std::vector<std::string> tests;
  for (const ChangeLog& log : exported.logs) {
    if (log.has_key || exported.rule.is_stand_in(log.watched->table)) continue;
    Fields fields = fields_of(exported, log);
    fields["values"] = values_of("r", stored_columns(log));
    fields["message"] =
        logic::quoted_text("constraint \"" + exported.rule.name + "\" cannot check writes to table \"" +
                           log.watched->table->name + "\", which has no primary key and was rewritten after them");
    tests.push_back(fill(places_test, fields));
  }
  return as_lines(tests);
}

std::string clear_logs(const ExportedRule& exported) {
  std::vector<std::string> statements;
  for (const ChangeLog& log : exported.logs) {
    if (exported.is_logged(log.watched->table))
      statements.push_back("DELETE FROM " + exported.name_of(log.label + " log") + " WHERE " + exported.is_own() + ";");
  }
  return as_lines(statements);
}

}  // namespace icsimp::commands
