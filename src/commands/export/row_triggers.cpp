#include "commands/export/row_triggers.h"

#include "commands/export/disclosure.h"
#include "commands/export/logs.h"
#include "commands/export/test_printer.h"
#include "commands/export/turns.h"
#include "logic/emit/post_test.h"
#include "logic/emit/print_sql.h"
#include "logic/simplify/focus.h"
#include "logic/simplify/periods.h"

namespace icsimp::commands {
namespace {

using logic::Direction;

// If another holds the turn, the first round waits for it, and the second has a snapshot with its work.
constexpr const char* test_with_one_turn = R"(
FOR _round IN 1..2 LOOP
  UPDATE {turns} _turn SET holder = pg_current_xact_id()
  WHERE _turn.id = {ids} AND pg_visible_in_snapshot(_turn.holder, pg_current_snapshot())
    AND {is_clear};
  IF FOUND THEN
    RETURN NULL;
  END IF;
END LOOP;)";

constexpr const char* test_with_turns = R"(
{take}
IF {is_clear} THEN
  RETURN NULL;
END IF;)";

class QuickTest {
 public:
  QuickTest(ExportedRule& exported, const ChangeLog& log) : exported_(exported), log_(log) {}

  // Empty if such a write is always logged.
  std::string for_write(bool has_old, bool has_new) {
    for (std::size_t denial = 0; denial < exported_.rule.denials.size(); ++denial) {
      const std::vector<logic::UpdatePattern>& patterns = exported_.rule.denials[denial].patterns;
      for (std::size_t i = 0; i < patterns.size(); ++i) {
        const bool applies = patterns[i].direction == Direction::gained ? has_new : has_old;
        if (patterns[i].table == log_.watched->table && applies && !add(denial, i)) return "";
      }
    }
    if (probes_.empty()) return "RETURN NULL;";
    const std::string ids = joined({ids_.begin(), ids_.end()}, ", ");
    const std::string test =
        fill(ids_.size() == 1 ? test_with_one_turn : test_with_turns,
             {{"turns", exported_.shared("turns")},
              {"ids", ids},
              {"take", ids.empty() ? "" : "PERFORM " + exported_.shared("take turns") + "(ARRAY[" + ids + "]);"},
              {"is_clear", as_lines(probes_, "AND ")}});
    const bool always_matters =
        std::ranges::any_of(guards_, [](const auto& guard) { return logic::is_truth(guard, true); });
    const logic::Expr matters = logic::any_of(guards_);
    return as_lines({always_matters ? "" : only_if("(" + logic::to_sql(matters) + ") IS NOT TRUE", "RETURN NULL;"),
                     only_if(joined({not_null_.begin(), not_null_.end()}, " AND "), test)});
  }

  static std::string only_if(const std::string& condition, const std::string& statements) {
    if (condition.empty() || statements.empty()) return statements;
    return fill("IF {condition} THEN\n  {statements}\nEND IF;", {{"condition", condition}, {"statements", statements}});
  }

 private:
  // A writer can feign that a row is its only one. So a row may go unlogged only if no state of the other rows lets it
  // bear on a violation that this probe does not find.
  bool add(std::size_t position, std::size_t index) {
    const logic::Denial& denial = exported_.rule.denials[position];
    const logic::UpdatePattern& pattern = denial.patterns[index];
    const logic::PostTest test = logic::derive_post_test(pattern, log_.watched->logged);
    if (test.values_query || denial.is_declared || !pattern.obstacle.empty() ||
        (!pattern.atom.empty() && !denial.gap_grows_downwards.empty())) {
      return false;
    }
    const std::string row = pattern.direction == Direction::gained ? "_new" : "_old";
    const logic::Rewrite from_row = with_values(logged_columns_of(row, *log_.watched));
    const logic::Rewrite as_row = logic::renaming({{logic::changed_row, row}});
    if (const logic::Expr id = turn_of(exported_, position, index)) ids_.insert(logic::to_sql(as_row(id)));
    guards_.push_back(as_row(logic::all_of(safe_guards_of(pattern))));
    if (denial.subsumed[index]) return true;

    logic::Exprs values;
    std::ranges::transform(test.values, std::back_inserter(values), from_row);
    for (const std::size_t parameter : logic::null_sensitive_parameters(test.probe)) {
      if (!values[parameter]->not_null)
        not_null_.insert(logic::to_sql(logic::negation(logic::is_null(values[parameter]))));
    }
    logic::Query probe =
        logic::with_periods_bounded(logic::focus(logic::assume_nulls(test.probe, std::vector<bool>(values.size()))));
    probe.outputs.clear();
    std::string is_clear = "NOT EXISTS (" + TestPrinter(exported_, false).print(probe, values) + ")";
    if (!test.guards.empty())
      is_clear =
          "(CASE WHEN " + logic::to_sql(from_row(logic::all_of(test.guards))) + " THEN " + is_clear + " ELSE true END)";
    probes_.push_back(is_clear);
    return true;
  }

  ExportedRule& exported_;
  const ChangeLog& log_;
  std::set<std::string> ids_;
  std::set<std::string> not_null_;
  logic::Exprs guards_;
  std::vector<std::string> probes_;
};

bool may_take_shortcuts(const catalog::Rule& rule) {
  std::size_t members = 0;
  for (const catalog::WatchedTable& watched : rule.tables) members += watched.members.size();
  const bool logs_a_row_twice = members > rule.members.size();
  return !logs_a_row_twice && std::ranges::none_of(rule.denials, [](const logic::Denial& denial) {
    return std::ranges::any_of(denial.failures, &logic::FailureSite::is_eager);
  });
}

std::string shortcut_for(ExportedRule& exported, const ChangeLog& log) {
  if (!may_take_shortcuts(exported.rule)) return "";
  const auto branch = [&](const std::string& write, bool has_old, bool has_new) {
    return QuickTest::only_if("TG_OP = '" + write + "'", QuickTest(exported, log).for_write(has_old, has_new));
  };
  std::string tests =
      as_lines({branch("INSERT", false, true), branch("UPDATE", true, true), branch("DELETE", true, false)});
  if (!tests.empty() && exported.rule.tolerates_failures) {
    tests = fill(
        "BEGIN\n  {tests}\nEXCEPTION WHEN OTHERS THEN\n  IF NOT {is_about_a_row}(SQLSTATE) THEN\n    RAISE;\n  END "
        "IF;\nEND;",
        {{"tests", tests}, {"is_about_a_row", exported.shared("is about a row")}});
  }
  if (!tests.empty() && may_quote_values(exported.rule))
    tests = with_errors_withheld(exported, tests, writer_may_see(exported));
  return QuickTest::only_if("current_setting('icsimp_export.rows', true) <> 'many'", tests);
}

}  // namespace

void add_row_triggers(ExportedRule& exported, const ChangeLog& log) {
  const std::string part = log.label + " row";
  exported.add_entry_point(part, "() RETURNS trigger" + without_notices(exported.rule),
                           logging_body(exported, log, shortcut_for(exported, log)));
  const auto trigger = [&](const std::string& write, const std::string& row, const std::string& filter) {
    return fill(
        R"(
CREATE CONSTRAINT TRIGGER {name} AFTER {write} ON {table} INITIALLY DEFERRED FOR EACH ROW
  WHEN ({condition})
  EXECUTE FUNCTION {function}();)",
        {{"name", exported.local_name(log.label + " " + write)},
         {"write", write},
         {"table", log.watched->table->sql},
         {"condition", joined({filter, exported.shared("note") + "(" + row + ".tableoid, " + row + ".ctid, " +
                                           (row == "OLD" ? "true)" : "false)")},
                              " AND ")},
         {"function", exported.name_of(part)}});
  };
  exported.add(as_lines(
      {trigger("INSERT", "NEW", ""), trigger("UPDATE", "NEW", update_filter(log)), trigger("DELETE", "OLD", "")}));
}

}  // namespace icsimp::commands
