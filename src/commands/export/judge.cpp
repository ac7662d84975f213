#include "commands/export/judge.h"

#include "commands/export/comparison.h"
#include "commands/export/disclosure.h"
#include "commands/export/logs.h"
#include "commands/export/turns.h"
#include "logic/emit/post_test.h"
#include "logic/emit/print_sql.h"
#include "logic/failures/failure_denial.h"
#include "logic/shapes/rows.h"
#include "logic/simplify/focus.h"
#include "logic/simplify/periods.h"
#include "pg/catalog.h"

namespace icsimp::commands {
namespace {

constexpr const char* judge_body = R"(
DECLARE
  _table regclass;
  _state text;
  _message text;
  _detail text;
  _rejection record;
  _turns bigint[];
  {variables}
BEGIN
  {first}
  {locks}
  {turns}
  {places}
  {tests}
  IF _table IS NOT NULL THEN
    IF NOT {may_see} THEN
      _detail := NULL;
      _message := CASE WHEN _state IS NOT NULL THEN {undisclosed} END;
    END IF;
    SELECT coalesce(_state, '23514') AS state, coalesce(_message, {message}) AS message, nspname, relname
    INTO _rejection FROM pg_class JOIN pg_namespace ON pg_namespace.oid = relnamespace WHERE pg_class.oid = _table;
    IF _detail IS NULL THEN
      {raise};
    ELSE
      {raise},
        DETAIL = _detail;
    END IF;
  END IF;
  {clear}
END)";

constexpr const char* tests_that_only_warn = R"(
BEGIN
  {tests}
EXCEPTION WHEN OTHERS THEN
  RAISE WARNING USING MESSAGE = {message};
END;)";

// The judge's own warning must still reach the writer.
constexpr const char* tests_without_notices = R"(
DECLARE
  _level text := current_setting('client_min_messages');
BEGIN
  PERFORM set_config('client_min_messages', 'error', true);
  {tests}
  PERFORM set_config('client_min_messages', _level, true);
END;)";

constexpr const char* tests_with_care = R"(
BEGIN
  {quick}
EXCEPTION WHEN OTHERS THEN
  IF NOT {is_about_a_row}(SQLSTATE) THEN
    RAISE;
  END IF;
  {careful}
END;)";

constexpr const char* search_results =
    "OUT _table regclass, OUT _is_new boolean, OUT _state text, OUT _message text, OUT _detail text";
constexpr const char* search_body = R"(
DECLARE
  _given record;
  _found record;
  _lookups bigint;
BEGIN
  {denials}
  _table := NULL;
END)";

// Each lookup reads the whole log, so many of them cost more than comparing everything.
constexpr const char* lookup = R"(
FOR _found IN
  {probe}
LOOP
  _lookups := _lookups + 1;
  {compare}
  IF _is_new THEN
    RETURN;
  END IF;
  EXIT _denial WHEN _lookups > {max_lookups};
END LOOP;)";
constexpr int max_lookups = 1000;

class Search {
 public:
  Search(ExportedRule& exported, bool is_careful) : exported_(exported), printer_(exported, is_careful) {}

  // Returns the statement that runs it.
  std::string add() {
    std::vector<std::string> denials;
    // Failures come first, because a row that fails may seem to violate the rule too.
    for (const logic::Denial& denial : exported_.rule.denials) {
      for (const logic::FailureSite& site : denial.failures) {
        if (site.is_eager || printer_.is_careful())
          denials.push_back(tests_of(logic::failure_denial(site, denial), &site));
      }
    }
    for (const logic::Denial& denial : exported_.rule.denials) denials.push_back(tests_of(denial, nullptr));
    const std::string part = "search" + manner();
    exported_.add_function(part, "(" + joined({exported_.parameters(), search_results}, ", ") + ")",
                           fill(search_body, {{"denials", as_lines(denials)}}));
    return "SELECT found._table, found._state, found._message, found._detail INTO _table, _state, _message, _detail "
           "FROM " +
           exported_.name_of(part) + "(" + exported_.arguments() + ") found;";
  }

 private:
  [[nodiscard]] std::string manner() const { return printer_.is_careful() ? " with care" : ""; }

  std::string tests_of(const logic::Denial& denial, const logic::FailureSite* site) {
    if (std::ranges::none_of(denial.patterns, [&](const auto& of) { return exported_.is_logged(of.table); })) return "";
    const Comparison comparison(exported_, printer_, denial, site, "compare " + std::to_string(++denials_) + manner());
    std::vector<std::string> patterns;
    for (const logic::UpdatePattern& pattern : denial.patterns) {
      if (!exported_.is_logged(pattern.table)) continue;
      if (site && !site->is_cycle && pattern.atom.empty() && !printer_.is_careful()) continue;
      patterns.push_back("_table := " + logic::quoted_text(pattern.table->sql) + ";");
      patterns.push_back(test_of(pattern, comparison));
    }
    return fill(R"(
_lookups := 0;
<<_denial>>
BEGIN
  {patterns}
END;
IF _lookups > {max_lookups} THEN
  {compare}
  IF _is_new THEN
    RETURN;
  END IF;
END IF;)",
                {{"patterns", as_lines(patterns)},
                 {"max_lookups", std::to_string(max_lookups)},
                 {"compare", comparison.of_all()}});
  }

  // What the logged rows give a probe, each once.
  std::string values_for(const logic::UpdatePattern& pattern, const logic::PostTest& test) {
    const ChangeLog& log = exported_.log_of(pattern.table);
    logic::Query given = test.values_query.value_or(logic::Query());
    for (std::size_t i = 0; !test.values_query && i < test.values.size(); ++i)
      given.outputs.push_back({"_" + std::to_string(i + 1), test.values[i]});
    if (test.values_query) given = logic::focus(std::move(given));
    if (pattern.direction == logic::Direction::lost) given = exported_.as_before(std::move(given));
    if (given.outputs.empty()) given.outputs = {{"_1", logic::truth(true)}};
    given.offset = logic::bigint(0);

    logic::Query rows{.from = logged_rows(exported_, log, pattern.direction)};
    if (!test.guards.empty()) rows.from.conditions.push_back(logic::is_true(logic::all_of(test.guards)));
    rows.from.sources.push_back(logic::subquery_source("_values", logic::make(std::move(given))));
    const logic::Exprs values = logic::columns_of(rows.from.sources.back());
    for (const logic::Expr& value : values) rows.outputs.push_back({value->text, value});
    rows.distinct_on = {logic::opaque(R"({0} COLLATE "C")", {logic::text_of_row(values)}, logic::text_type())};
    return printer_.print(rows, logged_columns_of(logic::changed_row, *log.watched));
  }

  std::string test_of(const logic::UpdatePattern& pattern, const Comparison& comparison) {
    const catalog::WatchedTable& watched = *exported_.log_of(pattern.table).watched;
    const logic::PostTest test = logic::derive_post_test(pattern, watched.logged);
    std::string probes = "_lookups := " + std::to_string(max_lookups + 1) + "; EXIT _denial;";
    if (pattern.obstacle.empty()) {
      const logic::Exprs given = fields_of_record("_given", test.values);
      const auto run = [&](const logic::Query& form) {
        logic::Query probe = logic::with_periods_bounded(logic::focus(form));
        for (std::size_t i = 0; i < probe.outputs.size(); ++i) probe.outputs[i].name = "_" + std::to_string(i + 1);
        if (probe.outputs.empty()) probe.outputs = {{"_1", logic::truth(true)}};
        return fill(lookup, {{"probe", printer_.print(probe, given)},
                             {"compare", comparison.of_one("_found")},
                             {"max_lookups", std::to_string(max_lookups)}});
      };
      logic::Exprs nulls;
      for (const std::size_t parameter : logic::null_sensitive_parameters(test.probe)) {
        if (!with_values(logged_columns_of(logic::changed_row, watched))(test.values[parameter])->not_null)
          nulls.push_back(logic::is_null(given[parameter]));
      }
      probes = run(logic::assume_nulls(test.probe, std::vector<bool>(given.size())));
      if (!nulls.empty()) {
        probes = fill(
            "IF {has_null} THEN\n  {with_nulls}\nELSE\n  {usual}\nEND IF;",
            {{"has_null", logic::to_sql(logic::any_of(nulls))}, {"with_nulls", run(test.probe)}, {"usual", probes}});
      }
    }
    return fill("FOR _given IN\n  {values}\nLOOP\n  {probes}\nEND LOOP;",
                {{"values", values_for(pattern, test)}, {"probes", probes}});
  }

  ExportedRule& exported_;
  TestPrinter printer_;
  int denials_ = 0;
};

}  // namespace

std::string shown_values(const ExportedRule& exported, const std::vector<std::string>& names,
                         const logic::Exprs& values) {
  std::vector<std::string> texts;
  for (const logic::Expr& value : values) texts.push_back(exported.shared("shown") + "(" + logic::to_sql(value) + ")");
  return logic::quoted_text("(" + joined(names, ", ") + ")=(") + " || " + joined(texts, " || ', ' || ") + " || ')'";
}

void add_judge(ExportedRule& exported, const std::string& variables, std::string tests, const std::string& first) {
  const catalog::Rule& rule = exported.rule;
  std::vector<std::string> tables;
  tables.reserve(rule.tables.size());
  for (const catalog::WatchedTable& watched : rule.tables) tables.push_back(rule.stored_table(watched.table).sql);
  const std::string may_see = writer_may_see(exported);
  if (rule.calls_user_code) tests = fill(tests_without_notices, {{"tests", tests}});
  tests = with_errors_withheld(exported, tests, may_see);
  const std::string turns = take_logged_turns(exported);
  const std::string subject = "constraint \"" + rule.name + "\"";
  const std::string raise =
      fill(R"(
RAISE {level} USING ERRCODE = _rejection.state, MESSAGE = _rejection.message,
  CONSTRAINT = {name}, SCHEMA = _rejection.nspname, TABLE = _rejection.relname)",
           {{"level", rule.only_warns() ? "WARNING" : "EXCEPTION"}, {"name", logic::quoted_text(rule.name)}});
  // No turn is held while a table is waited for.
  const std::string locks = turns.empty() || exported.is_distributed()
                                ? ""
                                : "LOCK ONLY " + joined(tables, ", ONLY ") + " IN ACCESS SHARE MODE;";
  exported.add_entry_point(
      "judge", "(" + exported.parameters() + ") RETURNS void",
      fill(judge_body,
           {{"variables", variables},
            {"first", first},
            {"locks", locks},
            {"turns", turns},
            {"places", rule.only_warns() ? "" : require_places(exported)},
            {"tests", rule.only_warns()
                          ? fill(tests_that_only_warn,
                                 {{"tests", tests}, {"message", logic::quoted_text(subject + " could not be checked")}})
                          : tests},
            {"may_see", may_see},
            {"undisclosed", logic::quoted_text(subject + " could not be evaluated")},
            {"message", logic::quoted_text(rule.declaration.message.value_or("new violation of " + subject))},
            {"raise", raise},
            {"clear", clear_logs(exported)}}));
}

void add_state_judge(ExportedRule& exported) {
  std::string tests = Search(exported, false).add();
  if (exported.rule.tolerates_failures) {
    tests = fill(tests_with_care, {{"quick", tests},
                                   {"careful", Search(exported, true).add()},
                                   {"is_about_a_row", exported.shared("is about a row")}});
  }
  add_judge(exported, "", tests);
}

}  // namespace icsimp::commands
