// icsimp.explain and icsimp.describe: what the compiler has made of a rule.
#include "commands/declare/declare.h"
#include "commands/declare/group_advice.h"
#include "enforce/probe/program.h"
#include "logic/emit/describe.h"
#include "logic/emit/pre_test.h"
#include "logic/emit/print_denial.h"
#include "logic/emit/print_sql.h"
#include "logic/simplify/focus.h"
#include "pg/sql.h"

namespace icsimp::commands {
namespace {

struct Operation {
  const char* name;
  bool has_new;
  bool has_old;
};
constexpr std::array<Operation, 3> row_operations{
    {{"INSERT", true, false}, {"UPDATE", true, true}, {"DELETE", false, true}}};

// One test, which may have several denials.
struct Explanation {
  std::string denials;
  std::string queries;
  bool is_full = false;

  void add_query(const logic::Query& query, const std::string& remarks = "") {
    queries += (queries.empty() ? "" : ";\n") + logic::to_sql(query) + remarks;
  }
  void add_denial(const std::string& denial, bool full) {
    denials += (denials.empty() ? "" : "\n") + denial;
    is_full = is_full || full;
  }
};

Explanation plain_test(const catalog::Rule& rule) {
  Explanation plain;
  for (const logic::Denial& denial : rule.denials) {
    plain.add_denial(logic::to_denial(denial.identities), true);
    plain.add_query(denial.cases);
  }
  return plain;
}

Explanation pre_test(const catalog::Rule& rule, const catalog::WatchedTable& watched, const Operation& operation) {
  const logic::Change change{
      {watched.table, logic::row_change(*watched.table, watched.logged, operation.has_new, operation.has_old)}};
  Explanation pre;
  for (const logic::Denial& denial : rule.denials) {
    for (const logic::PreTest& test : logic::derive_pre_tests(denial, change, nullptr)) {
      pre.add_denial(logic::to_denial(test), !test.obstacle.empty());
      pre.add_query(enforce::Prepared(test.query, enforce::pre_test_parameters(watched), enforce::Reach::near_change)
                        .final_query());
    }
  }
  return pre;
}

// As a SQL comment, which a table's name cannot end.
std::string remarks_on(const catalog::Rule& rule, const enforce::DenialProgram& denial, std::size_t position) {
  const enforce::PatternProgram& pattern = denial.patterns[position];
  std::string remarks = rule.keeps_totals && pattern.by_totals ? " Runs only if the kept totals show a violation." : "";
  std::set<std::string> groups;
  for (const logic::GroupRead& read : groups_read_by(rule, pattern)) groups.insert(describe(read));
  for (const std::string& group : groups)
    remarks += " Reads " + group + (denial.balance ? ", unless the change alone is harmless." : ".");
  if (!groups.empty() && would_totals_help(rule, denial.logic.patterns[position]))
    remarks += " summarize => true would keep totals instead.";
  std::ranges::replace(remarks, '*', '_');
  return remarks.empty() ? "" : " /*" + remarks + " */";
}

Explanation post_test(const enforce::Program& program, const catalog::WatchedTable& watched,
                      const Operation& operation) {
  Explanation post;
  for (std::size_t d = 0; d < program.rule.denials.size(); ++d) {
    const logic::Denial& denial = program.rule.denials[d];
    for (std::size_t p = 0; p < denial.patterns.size(); ++p) {
      const logic::UpdatePattern& pattern = denial.patterns[p];
      const bool gained = pattern.direction == logic::Direction::gained;
      if (pattern.table != watched.table || denial.subsumed[p] || !(gained ? operation.has_new : operation.has_old))
        continue;
      const logic::Rewrite label = logic::row_as_parameters(*watched.table, watched.logged, 1, gained ? "new" : "old");
      post.add_denial(logic::to_denial(label(logic::as_one_query(pattern))),
                      !pattern.obstacle.empty() && !(program.rule.keeps_totals && pattern.by_totals));
      const enforce::PatternProgram& prepared = program.denials[d].patterns[p];
      if (prepared.values_query) post.add_query(prepared.values_query->final_query());
      post.add_query(prepared.probe.final_query(), remarks_on(program.rule, program.denials[d], p));
    }
  }
  return post;
}

void add_row(pg::ResultSet& result, Oid table, const char* operation, const char* test,
             const Explanation& explanation) {
  const bool runs = !explanation.queries.empty();
  result.add({ObjectIdGetDatum(table), pg::text_value(operation), pg::text_value(test),
              pg::text_value(!runs                 ? "none"
                             : explanation.is_full ? "full"
                                                   : "simplified"),
              runs ? pg::Value(pg::text_value(explanation.denials)) : std::nullopt,
              runs ? pg::Value(pg::text_value(explanation.queries)) : std::nullopt});
}

// One test serves every kind of write, and no other table's write is tested.
void explain_transition(const catalog::Rule& rule, pg::ResultSet& result) {
  const logic::Transition& transition = *rule.transition;
  std::map<logic::ColumnName, logic::Expr> labelled;
  for (const logic::Column& of : transition.changes->columns) {
    const std::size_t at = labelled.size();
    const std::size_t width = transition.kept.size();
    const std::string label =
        at >= 2 * width ? of.sql
                        : (at < width ? "old." : "new.") + transition.table->columns[transition.kept[at % width]].sql;
    labelled[{logic::changed_row, of.sql}] = logic::parameter(at + 1, of.type, label);
  }
  const logic::Query query = logic::substitution(labelled)(logic::as_one_query(rule.denials[0].patterns[0]));
  Explanation test;
  test.add_denial(logic::to_denial(query), false);
  test.add_query(logic::focus(query));
  std::set<Oid> seen;
  for (const catalog::WatchedTable& watched : rule.tables) {
    if (!seen.insert(watched.table->id).second) continue;
    const auto add = [&](const char* operation, bool has_old, bool has_new) {
      const bool runs = seen.size() == 1 && rule.declaration.events.include(has_old, has_new);
      for (const char* name : {"pre", "post"})
        add_row(result, watched.table->id, operation, name, runs ? test : Explanation());
    };
    for (const Operation& operation : row_operations) add(operation.name, operation.has_old, operation.has_new);
    add("TRUNCATE", true, false);
  }
}

void explain(const enforce::Program& program, pg::ResultSet& result) {
  if (program.rule.transition) return explain_transition(program.rule, result);
  const Explanation plain = plain_test(program.rule);
  for (const catalog::WatchedTable& watched : program.rule.tables) {
    const auto add = [&](const char* operation, const char* test, const Explanation& explanation) {
      add_row(result, watched.table->id, operation, test, explanation);
    };
    for (const Operation& operation : row_operations) {
      // An update can only matter through a column.
      const bool matters = !(operation.has_new && operation.has_old && watched.logged.empty());
      add(operation.name, "pre", matters ? pre_test(program.rule, watched, operation) : Explanation());
      add(operation.name, "post", matters ? post_test(program, watched, operation) : Explanation());
      add(operation.name, "plain", plain);
    }
    // A deferred change may go on to load the same rows again, so the old violations are kept for it.
    const bool truncate_matters = watched.losses_matter || program.rule.declaration.timing == catalog::Timing::deferred;
    for (const char* test : {"pre", "post"}) add("TRUNCATE", test, truncate_matters ? plain : Explanation());
    add("TRUNCATE", "plain", plain);
  }
}

}  // namespace
}  // namespace icsimp::commands

ICSIMP_FUNCTION(icsimp_explain) {
  using namespace icsimp;
  pg::ResultSet result(fcinfo);
  commands::explain(enforce::Program(commands::find_rule(pg::required_text(fcinfo, 0, "name"))), result);
  PG_RETURN_VOID();
}

ICSIMP_FUNCTION(icsimp_describe) {
  using namespace icsimp;
  pg::ResultSet result(fcinfo);
  const catalog::Rule rule = commands::find_rule(pg::required_text(fcinfo, 0, "name"));
  if (rule.transition) PG_RETURN_VOID();
  int number = 0;
  for (const logic::Denial& denial : rule.denials) {
    ++number;
    const std::vector<std::string> texts = logic::describe_outputs(denial);
    for (std::size_t i = 0; i < texts.size(); ++i) {
      const bool is_gap = i >= denial.identity_size;
      if (!is_gap && logic::is_truth(denial.cases.outputs[i].value, true)) continue;
      const char* role = !is_gap ? "identity" : denial.gap_grows_downwards[i - denial.identity_size] ? "floor" : "gap";
      result.add({Int32GetDatum(number), pg::text_value(role), pg::text_value(texts[i])});
    }
  }
  PG_RETURN_VOID();
}
