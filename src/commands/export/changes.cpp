#include "commands/export/changes.h"

#include "catalog/circumstances.h"
#include "commands/export/disclosure.h"
#include "commands/export/judge.h"
#include "commands/export/logs.h"
#include "commands/export/test_printer.h"
#include "logic/emit/print_sql.h"
#include "logic/failures/fails.h"
#include "logic/shapes/rows.h"
#include "logic/simplify/focus.h"
#include "pg/catalog.h"

namespace icsimp::commands {
namespace {

using catalog::Circumstance;
using logic::Expr;

constexpr const char* changes_table = R"(
CREATE {persistence}TABLE {log} ("#holder" xid8, "#step" numeric, "#is_moving" boolean,
  {columns}, "#calls" bigint);
CREATE INDEX ON {log} ("#holder", "#step", "#is_moving");
{distribute})";

// Any writer must be able to call this, and nothing in it can tell a WHEN clause from a direct call. So each call that
// leaves a trace is counted, and the trigger that then fires, whose function no other role can use, takes one off.
constexpr const char* record_body = R"(
DECLARE
  _change {log} := $1;
  _is_kept boolean;
  {tenant}
BEGIN
  _change."#holder" := pg_current_xact_id();
  _change."#step" := CASE WHEN _change."#step" > 0 THEN 0.5 ELSE 0 END + {step}();
  _change."#calls" := 1;
  {finish_move}
  {test}
  IF _is_kept THEN
    INSERT INTO {log} VALUES ((_change).*);
    {request}
  END IF;
  RETURN _is_kept;
END)";

constexpr const char* confirm_body = R"(
DECLARE
  "#table" oid := TG_RELID;
  {tenant}
BEGIN
  INSERT INTO {log} ("#holder", "#calls"{of}) {receipt};
  {request}
  RETURN NULL;
END)";

constexpr const char* require_confirmation = R"(
IF (SELECT sum("#calls") FROM {log} WHERE {is_own}) <> 0 THEN
  RAISE insufficient_privilege USING MESSAGE = {message};
END IF;
DELETE FROM {log} WHERE {is_own} AND "#step" IS NULL;)";

// This runs as the writer, who may be unable to name anything in the schema.
constexpr const char* writer_reads_table = R"(
(SELECT pg_has_role(writer, relowner, 'USAGE') OR {is_open} AND NOT relrowsecurity
        AND has_table_privilege(writer, oid, 'SELECT') AND has_schema_privilege(writer, relnamespace, 'USAGE')
 FROM pg_class, coalesce(nullif(current_setting('role'), 'none'), session_user) writer WHERE oid = $1))";

// A row that moves to another partition is deleted, and then inserted.
constexpr const char* finish_move = R"(
IF NOT _change._has_old THEN
  UPDATE {log} SET "#is_moving" = false, "#calls" = "#calls" + 1, {new_values}
  WHERE {is_own} AND "#step" = _change."#step" AND "#is_moving";
  IF FOUND THEN
    RETURN true;
  END IF;
END IF;)";

// An old snapshot lacks some of the rows that go.
constexpr const char* truncated_rows = R"(
DECLARE
  "#table" oid := TG_RELID;
BEGIN
  IF current_setting('transaction_isolation') IN ('repeatable read', 'serializable') THEN
    RAISE {level} USING ERRCODE = 'feature_not_supported', MESSAGE = {message}, HINT = 'Use DELETE.';
  END IF;
  {record}
  RETURN NULL;
END)";

constexpr const char* record_and_confirm = R"(
INSERT INTO {log} ("#holder", "#calls") SELECT pg_current_xact_id(), -kept
FROM (SELECT count(*) FILTER (WHERE {call}){rows}) calls (kept) WHERE kept > 0;)";

constexpr const char* change_tests = R"(
FOR _step IN SELECT DISTINCT "#step" FROM {log} WHERE {is_own} ORDER BY 1 DESC LOOP
  {undo}
  FOR _shown IN
    {rejected}
  LOOP
    _table := {table};
    _detail := {detail};
    EXIT;
  END LOOP;
  EXIT WHEN _table IS NOT NULL;
  _end := _step;
END LOOP;)";

class ChangesWriter {
 public:
  explicit ChangesWriter(ExportedRule& exported)
      : exported_(exported),
        transition_(*exported.rule.transition),
        events_(exported.rule.declaration.events),
        width_(transition_.kept.size()),
        may_move_(pg::call(get_rel_relkind, transition_.table->id) == RELKIND_PARTITIONED_TABLE),
        log_(exported.name_of(exported.logs[0].label + " log")),
        alias_(exported.rule.denials[0].cases.from.sources[0].alias),
        columns_(transition_.changes->columns) {
    logic::Exprs conditions = exported.rule.denials[0].cases.from.conditions;
    const auto rest = std::ranges::find_if_not(conditions, [&](const Expr& test) { return is_of_change(test); });
    if (const Expr first = logic::all_of({conditions.begin(), rest}); logic::has_node(first, asks_session))
      conditions.insert(conditions.erase(conditions.begin(), rest), first);
    const logic::Rewrite lifting{.on_expr = [&](const Expr& expr) { return as_at_the_write(expr); }};
    for (const Expr& condition : conditions) conditions_.push_back(lifting(condition));
    if (exported.is_distributed()) require_no_session();
    conditions_.insert(conditions_.begin(), is_named_write());
  }

  void write() {
    add_record_function();
    add_confirm_function("confirm", "VALUES (pg_current_xact_id(), " + exported_.arguments("-1") + ")");
    add_session_functions();
    if (events_.inserts || may_move_) add_trigger("INSERT", false, true);
    if (events_.updates) add_trigger("UPDATE", true, true);
    if (events_.deletes || may_move_) add_trigger("DELETE", true, false);
    if (events_.deletes && !exported_.is_distributed()) add_truncate_trigger();
    if (may_move_)
      exported_.add(fill(R"(
CREATE TRIGGER {name} BEFORE UPDATE ON {table} FOR EACH ROW
  WHEN (set_config('icsimp_export.updated', concat(OLD.tableoid, OLD.ctid), true) IS NULL)
  EXECUTE FUNCTION {never}();)",
                         {{"name", exported_.local_name("MOVE")},
                          {"table", transition_.table->sql},
                          {"never", exported_.shared("next step")}}));
    std::vector<std::string> undo;
    for (const ChangeLog& log : exported_.logs) {
      if (exported_.logs.size() > 1 || may_move_) add_step_trigger(log);
      if (&log == exported_.logs.data()) continue;
      add_log(exported_, log);
      add_immediate_triggers(exported_, log);
      undo.push_back(move_step_to_view(exported_, log, "_step", "_end"));
      index_searched_columns(log);
    }
    add_judge(
        exported_, as_lines({"_step numeric;", "_end numeric := 'Infinity';", "_shown record;"}),
        fill(change_tests, {{"log", log_},
                            {"is_own", exported_.is_own()},
                            {"undo", as_lines(undo)},
                            {"rejected", rejected()},
                            {"table", logic::quoted_text(transition_.table->sql)},
                            {"detail", detail()}}),
        fill(require_confirmation, {{"log", log_},
                                    {"is_own", exported_.is_own()},
                                    {"message", logic::quoted_text("only the triggers of constraint \"" +
                                                                   exported_.rule.name + "\" may record a change")}}));
  }

 private:
  [[nodiscard]] Expr circumstance(Circumstance wanted, const std::string& row) const {
    return logic::column_of(row, columns_[2 * width_ + static_cast<std::size_t>(wanted)]);
  }

  [[nodiscard]] Expr is_named_write() const {
    const Expr has_old = circumstance(Circumstance::has_old, alias_);
    const Expr has_new = circumstance(Circumstance::has_new, alias_);
    return logic::any_of({logic::all_of({logic::truth(events_.inserts), logic::negation(has_old)}),
                          logic::all_of({logic::truth(events_.deletes), logic::negation(has_new)}),
                          logic::all_of({logic::truth(events_.updates), has_old, has_new})});
  }

  void require_no_session() const {
    logic::ColumnNames read;
    logic::collect_columns(logic::all_of(conditions_), read);
    const auto is_read = [&](Circumstance wanted) {
      return read.contains(logic::name_of(circumstance(wanted, alias_)));
    };
    if (session_values_.empty() && !is_read(Circumstance::statement_time) && !is_read(Circumstance::session_user) &&
        !is_read(Circumstance::trigger_depth))
      return;
    throw UserError(sqlstate::feature_not_supported,
                    "cannot export constraint \"" + exported_.rule.name +
                        "\" for distributed tables: it depends on the writer's session, which a shard does not see");
  }

  static bool asks_session(const logic::Node& node) { return node.instability && !node.instability->remedy.empty(); }

  [[nodiscard]] bool is_of_change(const Expr& expr) const {
    return expr->pure && logic::within(logic::free_aliases(expr), {alias_});
  }

  // What depends on the session becomes a column of the change, together with its guards. A row that moves to another
  // partition is seen in two halves, so there a guard may read only one of them.
  Expr as_at_the_write(const Expr& expr) {
    const bool can_guard = expr->kind == logic::Kind::choice || expr->kind == logic::Kind::guarded ||
                           expr->kind == logic::Kind::all_of || expr->kind == logic::Kind::any_of;
    const bool is_guard =
        can_guard && is_of_change(expr) && logic::has_node(expr, asks_session) && !(may_move_ && reads_both_rows(expr));
    if (!is_guard && !asks_session(*expr)) return nullptr;
    if (!is_of_change(expr)) {
      throw UserError(sqlstate::feature_not_supported,
                      "cannot export constraint \"" + exported_.rule.name + "\": " + expr->instability->what +
                          " depends on the session, and is given what a subquery reads",
                      "Give it only constants and columns of OLD and NEW.");
    }
    if (may_move_ && reads_both_rows(expr)) {
      throw UserError(sqlstate::feature_not_supported,
                      "cannot export constraint \"" + exported_.rule.name + "\": " + expr->instability->what +
                          " is given both OLD and NEW of a partitioned table",
                      "Give it only one of them.");
    }
    session_values_.push_back(expr);
    columns_.push_back({"_session" + std::to_string(session_values_.size()), expr->type});
    return logic::column_of(alias_, columns_.back());
  }

  static std::string type_of(const logic::Column& of) {
    return of.type->base_sql.empty() ? of.type->sql : of.type->base_sql;
  }

  void add_record_function() {
    std::vector<std::string> definitions;
    std::vector<std::string> new_values{"_has_new = true"};
    for (std::size_t i = 0; i < columns_.size(); ++i) {
      const logic::Column& of = columns_[i];
      definitions.push_back(of.sql + " " + type_of(of) +
                            (of.type->collation_sql.empty() ? "" : " COLLATE " + of.type->collation_sql));
      const bool is_of_new_row = i < 2 * width_
                                     ? i >= width_
                                     : i >= transition_.changes->columns.size() &&
                                           reads_row(session_values_[i - transition_.changes->columns.size()], true);
      if (is_of_new_row) new_values.push_back(of.sql + " = _change." + of.sql);
    }
    logic::Exprs own;
    for (const Expr& condition : conditions_) {
      if (condition->pure && (!logic::has_node(condition, logic::is_fallible) ||
                              (exported_.logs.size() == 1 && !exported_.rule.only_warns())))
        own.push_back(condition);
    }
    const bool is_distributed = exported_.is_distributed();
    if (is_distributed) definitions.push_back(R"("#of" )" + with_collation(*exported_.tenant_type));
    exported_.add(fill(changes_table,
                       {{"log", log_},
                        {"persistence", is_distributed ? "" : "UNLOGGED "},
                        {"columns", joined(definitions, ", ")},
                        {"distribute", is_distributed ? as_lines({"ALTER TABLE " + log_ + " REPLICA IDENTITY FULL;",
                                                                  distribute_log(exported_, exported_.logs[0])})
                                                      : ""}}));
    // The writer's own trigger for TRUNCATE cannot report how many rows were kept, so all are.
    std::string test = std::string(R"(_is_kept := _change."#is_moving" OR )") +
                       (session_values_.empty() ? "" : R"(_change."#step" % 1 > 0 OR )") +
                       "EXISTS (SELECT FROM (SELECT (_change).* OFFSET 0) " + alias_ + " WHERE " +
                       logic::to_sql(logic::is_true(logic::all_of(own))) + ");";
    if (may_quote_values(exported_.rule, logic::all_of(own)))
      test = with_errors_withheld(exported_, test, writer_may_see(exported_));
    // Even after SET CONSTRAINTS ALL IMMEDIATE the judge must wait for the trigger. On a shard, where its name is not
    // known, only that trigger asks for it.
    const std::string request =
        is_distributed ? ""
                       : as_lines({"SET CONSTRAINTS " + exported_.shared("judge") + " DEFERRED;", exported_.request()});
    exported_.add_entry_point(
        "record",
        "(record) RETURNS boolean" + without_notices(exported_.rule) +
            (is_distributed ? " SET citus.allow_nested_distributed_execution = on" : ""),
        fill(record_body, {{"log", log_},
                           {"step", exported_.shared("step")},
                           {"tenant", is_distributed ? exported_.parameters() + R"( := _change."#of";)" : ""},
                           {"finish_move", may_move_ ? fill(finish_move, {{"log", log_},
                                                                          {"is_own", exported_.is_own()},
                                                                          {"new_values", joined(new_values, ", ")}})
                                                     : ""},
                           {"test", test},
                           {"request", request}}));
    exported_.add("GRANT EXECUTE ON FUNCTION " + exported_.name_of("record") + " TO PUBLIC;");
  }

  void add_confirm_function(const std::string& part, const std::string& receipt) {
    const logic::Column* tenant = exported_.logs[0].tenant;
    exported_.add_entry_point(part, "() RETURNS trigger",
                              fill(confirm_body, {{"log", log_},
                                                  {"tenant", tenant ? exported_.parameters() + " := coalesce(OLD." +
                                                                          tenant->sql + ", NEW." + tenant->sql + ");"
                                                                    : ""},
                                                  {"of", tenant ? R"(, "#of")" : ""},
                                                  {"receipt", receipt},
                                                  {"request", tenant ? exported_.request() : ""}}));
  }

  // The writer evaluates what depends on its session. A function keeps the row's values out of errors and notices.
  void add_session_functions() {
    for (std::size_t i = 0; i < session_values_.size(); ++i) {
      Expr& value = session_values_[i];
      logic::ColumnNames read;
      logic::collect_columns(value, read);
      if (read.empty() || !may_quote_values(exported_.rule, value)) continue;
      const std::string part = "session " + std::to_string(i + 1);
      // One row stands for any number of arguments.
      logic::Snippet call = logic::Snippet().add(exported_.name_of(part) + "(" +
                                                 logic::quoted_text(transition_.table->sql) + "::regclass, ROW(");
      logic::Exprs inputs;
      std::map<logic::ColumnName, Expr> fields;
      for (const logic::Column& of : transition_.changes->columns) {
        if (!read.contains({alias_, of.sql})) continue;
        call.add(inputs.empty() ? "" : ", ").add_hole(inputs.size());
        inputs.push_back(logic::column_of(alias_, of));
        const std::string field = "_given.f" + std::to_string(inputs.size());
        fields[{alias_, of.sql}] = logic::constant(
            of.type->collation_sql.empty() ? field : "(" + field + " COLLATE " + of.type->collation_sql + ")", of.type);
      }
      const std::string block = with_errors_withheld(
          exported_, "RETURN " + logic::to_sql(logic::substitution(fields)(value)) + ";",
          fill(writer_reads_table, {{"is_open", exported_.rule.calls_user_code ? "false" : "true"}}));
      exported_.add_function(part,
                             "(regclass, _given record) RETURNS " + type_of({"", value->type}) + " " +
                                 exported_.search_path() + without_notices(exported_.rule),
                             block);
      exported_.add("GRANT EXECUTE ON FUNCTION " + exported_.name_of(part) + " TO PUBLIC;");
      value = logic::opaque(call.add("))"), inputs, value->type);
    }
  }

  [[nodiscard]] bool reads_row(const Expr& value, bool is_new) const {
    logic::ColumnNames read;
    logic::collect_columns(value, read);
    const auto first = columns_.begin() + static_cast<std::ptrdiff_t>(is_new ? width_ : 0);
    return read.contains(
               logic::name_of(circumstance(is_new ? Circumstance::has_new : Circumstance::has_old, alias_))) ||
           std::any_of(first, first + static_cast<std::ptrdiff_t>(width_), [&](const logic::Column& of) {
             return read.contains({alias_, of.sql});
           });
  }

  [[nodiscard]] bool reads_both_rows(const Expr& value) const {
    return reads_row(value, false) && reads_row(value, true);
  }

  // `old_row` and `new_row` are empty where there is none.
  [[nodiscard]] std::string record_call(const std::string& old_row, const std::string& new_row,
                                        const std::string& is_moving) const {
    const std::map<Circumstance, const char*> known{
        {Circumstance::trigger_depth, "pg_trigger_depth()"},
        {Circumstance::statement_time, "statement_timestamp()"},
        {Circumstance::session_user, "quote_ident(session_user)::regrole::oid"},
        {Circumstance::has_old, old_row.empty() ? "false" : "true"},
        {Circumstance::has_new, new_row.empty() ? "false" : "true"}};
    std::map<logic::ColumnName, Expr> values;
    std::vector<std::string> arguments{"NULL::xid8", old_row == "r" ? "0.5" : "0.0", is_moving};
    for (std::size_t i = 0; i < transition_.changes->columns.size(); ++i) {
      const std::string& row = i < width_ ? old_row : new_row;
      Expr value = logic::null_of(columns_[i].type);
      if (i < 2 * width_ && !row.empty())
        value = logic::column_of(row, transition_.table->columns[transition_.kept[i % width_]]);
      if (const auto given = known.find(static_cast<Circumstance>(i - 2 * width_));
          i >= 2 * width_ && given != known.end())
        value = logic::constant(given->second, columns_[i].type);
      values[{alias_, columns_[i].sql}] = value;
      arguments.push_back(logic::to_sql(value));
    }
    for (const Expr& value : session_values_) arguments.push_back(logic::to_sql(logic::substitution(values)(value)));
    if (const logic::Column* tenant = exported_.logs[0].tenant)
      arguments.push_back((old_row.empty() ? new_row : old_row) + "." + tenant->sql);
    return exported_.name_of("record") + "(ROW(" + joined(arguments, ", ") + "))";
  }

  void add_trigger(const std::string& write, bool has_old, bool has_new) {
    const char* is_moving =
        may_move_ && !has_new
            ? "(current_setting('icsimp_export.updated', true) = concat(OLD.tableoid, OLD.ctid)) IS TRUE"
            : "false";
    // A move that a foreign key watches is also shown whole, in no table, to a WHEN clause whose trigger never fires.
    const char* is_stored = may_move_ && has_old && has_new ? "OLD.tableoid <> 0" : "";
    exported_.add(fill(
        R"(
CREATE CONSTRAINT TRIGGER {name} AFTER {write} ON {table} FOR EACH ROW
  WHEN ({condition})
  EXECUTE FUNCTION {confirm}();)",
        {{"name", exported_.local_name(write)},
         {"write", write},
         {"table", transition_.table->sql},
         {"condition",
          joined({is_stored, exported_.is_in_place(exported_.logs[0], has_old ? "OLD.tableoid" : "NEW.tableoid"),
                  record_call(has_old ? "OLD" : "", has_new ? "NEW" : "", is_moving)},
                 " AND ")},
         {"confirm", exported_.name_of("confirm")}}));
  }

  void add_truncate_trigger() {
    const std::string call = record_call("r", "", "false");
    const std::string rows = " FROM " + transition_.table->sql + R"( r WHERE r.tableoid = "#table")";
    const std::string record = session_values_.empty()
                                   ? fill(record_and_confirm, {{"log", log_}, {"call", call}, {"rows", rows}})
                                   : "PERFORM " + call + rows + ";";
    const std::string body =
        fill(truncated_rows, {{"record", record},
                              {"level", exported_.rule.only_warns() ? "WARNING" : "EXCEPTION"},
                              {"message", logic::quoted_text("constraint \"" + exported_.rule.name +
                                                             "\" can check TRUNCATE only under READ COMMITTED")}});
    // What depends on the session must be the writer's.
    session_values_.empty()
        ? exported_.add_entry_point("TRUNCATE", "() RETURNS trigger", body)
        : exported_.add_function(
              "TRUNCATE", "() RETURNS trigger SET search_path = pg_catalog, pg_temp SET row_security = off", body);
    const auto attach = [&](const std::string& part) {
      exported_.add("CREATE TRIGGER " + exported_.local_name(part) + " BEFORE TRUNCATE ON " + transition_.table->sql +
                    " EXECUTE FUNCTION " + exported_.name_of(part) + "();");
    };
    attach("TRUNCATE");
    if (session_values_.empty()) return;
    add_confirm_function("confirm all", "SELECT pg_current_xact_id(), -count(*)" + rows + " HAVING count(*) > 0");
    attach("confirm all");
  }

  // TRUNCATE fires its tables' triggers one by one, so it takes half a step, and counts only when it is done.
  void add_step_trigger(const ChangeLog& log) {
    exported_.add(fill(R"(
CREATE TRIGGER {name} BEFORE INSERT OR UPDATE OR DELETE ON {table}
  WHEN (pg_trigger_depth() = 0) EXECUTE FUNCTION {next_step}();
CREATE TRIGGER {truncated} AFTER TRUNCATE ON {table} EXECUTE FUNCTION {next_step}();)",
                       {{"name", exported_.local_name(log.label + " step")},
                        {"truncated", exported_.local_name(log.label + " emptied")},
                        {"table", exported_.rule.stored_table(log.watched->table).sql},
                        {"next_step", exported_.shared("next step")}}));
  }

  void index_searched_columns(const ChangeLog& log) {
    logic::Aliases own;
    logic::ColumnNames compared;
    logic::Visit{.on_expr =
                     [&](const Expr& expr) {
                       if (logic::is_link(expr) || expr->list) logic::collect_columns(expr, compared);
                       return true;
                     },
                 .on_source =
                     [&](const logic::Source& source) {
                       if (source.table == log.watched->table) own.insert(source.alias);
                     }}(logic::all_of(conditions_));
    for (const logic::Column& of : log.columns) {
      if (std::ranges::any_of(own, [&](const std::string& alias) { return compared.contains({alias, of.sql}); }))
        exported_.add(index_lost_rows(exported_, log, of));
    }
  }

  std::string rejected() {
    logic::Table log{.sql = log_, .name = "changes", .columns = columns_};
    logic::Query query{.from = {{logic::table_source(alias_, std::make_shared<const logic::Table>(std::move(log)))}}};
    for (const Expr& value : logic::columns_of(query.from.sources[0])) query.outputs.push_back({value->text, value});
    query.from.conditions = {
        logic::constant(exported_.is_own(alias_) + " AND " + alias_ + R"(."#step" = _step)", logic::boolean_type()),
        logic::is_true(logic::all_of(conditions_))};
    return TestPrinter(exported_, false).print(exported_.as_before(logic::focus(std::move(query))));
  }

  [[nodiscard]] std::string detail() const {
    if (width_ == 0) return "NULL";
    std::vector<std::string> names;
    std::array<logic::Exprs, 2> rows;
    for (const std::size_t position : transition_.kept) names.push_back(transition_.table->columns[position].sql);
    for (std::size_t i = 0; i < 2 * width_; ++i) rows.at(i / width_).push_back(logic::column_of("_shown", columns_[i]));
    return fill(R"(
CASE WHEN NOT _shown._has_new THEN 'Deleted row: ' || {old}
     WHEN NOT _shown._has_old THEN 'Inserted row: ' || {new}
     ELSE 'Old row: ' || {old}
          || '. New row: ' || {new} END || '.')",
                {{"old", shown_values(exported_, names, rows[0])}, {"new", shown_values(exported_, names, rows[1])}});
  }

  ExportedRule& exported_;
  const logic::Transition& transition_;
  Events events_;
  std::size_t width_;
  bool may_move_;
  std::string log_;
  std::string alias_;
  std::vector<logic::Column> columns_;  // those of the stand-in, and then one for each of the session's values
  logic::Exprs session_values_;
  logic::Exprs conditions_;
};

}  // namespace

void add_rule_about_changes(ExportedRule& exported) { ChangesWriter(exported).write(); }

}  // namespace icsimp::commands
