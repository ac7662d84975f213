#include "commands/repair/answers.h"

#include "catalog/violations_view.h"
#include "commands/repair/json_rows.h"
#include "commands/survey/conflict_reader.h"
#include "logic/emit/print_sql.h"
#include "logic/normalise/flatten.h"
#include "logic/normalise/quantifiers.h"
#include "logic/shapes/joins.h"
#include "pg/catalog.h"
#include "pg/nodes.h"
#include "pg/settings.h"
#include "pg/sql.h"
#include "reader/function_bodies.h"
#include "reader/reader.h"
#include "repair/deletion/trust.h"

extern "C" {
#include <optimizer/optimizer.h>
}

namespace icsimp::commands {
namespace {

constexpr const char* what_is_answered =
    "It takes selections, joins and unions of them, under rules without negation or measures.";

struct Question {
  std::vector<logic::Query> joins;
  std::vector<std::string> names;
  logic::Types types;
};

[[noreturn]] void refuse_question(const std::string& subject, const std::string& construct) {
  throw UserError(sqlstate::feature_not_supported, "icsimp.answers cannot judge " + subject + " uses " + construct,
                  what_is_answered);
}

Question read_question(const std::string& sql, reader::SchemaReader& schema) {
  Question question;
  logic::Query query;
  try {
    Query* analysed = catalog::analyse_select(sql).query;
    question.names = catalog::distinct_names(analysed);
    if (pg::call(contain_volatile_functions, pg::as_node(analysed)))
      throw UserError(sqlstate::feature_not_supported, "the query calls a VOLATILE function");
    if (!reader::read_all_bodies(analysed).readers.empty())
      throw UserError(sqlstate::feature_not_supported, "the query calls a function that may read a table");
    reader::Reader reader(schema, {});
    pg::with_plain_syntax([&] { query = reader.read_query(analysed); });
    for (const Oid view : reader.views()) {
      if (!pg::may_select(GetUserId(), view))
        pg::call([&] { aclcheck_error(ACLCHECK_NO_PRIV, OBJECT_VIEW, get_rel_name(view)); });
    }
  } catch (const UserError& error) {
    // The reader speaks of rules.
    std::string message = error.what();
    for (const std::string_view subject : {"a constraint", "a definition"}) {
      if (message.starts_with(subject)) message.replace(0, subject.size(), "the query");
    }
    const std::string_view code = error.sqlstate;
    throw UserError(
        code.starts_with("54") || code == sqlstate::syntax_error ? error.sqlstate : sqlstate::feature_not_supported,
        message, what_is_answered);
  }
  question.joins = logic::as_joins(
      logic::wrap(logic::make(logic::flatten_conditions(logic::expand_quantifiers(query))), "_question"));
  for (const logic::Output& output : query.outputs) question.types.push_back(output.value->type);
  for (const logic::Query& join : question.joins) {
    if (const std::string obstacle = logic::obstacle_in(join.from); !obstacle.empty())
      refuse_question("a query that", obstacle);
    if (!std::ranges::all_of(join.outputs, &logic::Node::pure, &logic::Output::value))
      refuse_question("a query that", "a subquery in its select list");
  }
  return question;
}

// The rules on the query's tables, and on all that rules and foreign keys tie to those.
void choose_related_rules(Survey& survey, const Question& question) {
  std::set<Oid> tables;
  const auto reach = [&](Oid table) {
    std::ranges::copy(pg::family_of(table, NoLock), std::inserter(tables, tables.end()));
  };
  const auto is_reached = [&](Oid table) {
    return std::ranges::any_of(pg::family_of(table, NoLock), [&](Oid member) { return tables.contains(member); });
  };
  for (const logic::Query& join : question.joins) {
    for (const logic::TablePtr& table : logic::tables_of(join)) reach(table->id);
  }
  std::vector<ForeignKey> keys = all_foreign_keys();
  std::list<catalog::Rule> rules;
  for (const Oid view : catalog::all_constraints()) {
    if (std::optional<catalog::Rule> rule = catalog::load_rule_if_sound(view); rule && !rule->transition)
      rules.push_back(std::move(*rule));
  }
  for (std::size_t before = 0; std::exchange(before, tables.size()) < tables.size();) {
    std::erase_if(keys, [&](const ForeignKey& key) {
      if (!is_reached(key.child) && !is_reached(key.parent)) return false;
      reach(key.child);
      reach(key.parent);
      return true;
    });
    rules.remove_if([&](const catalog::Rule& rule) {
      if (std::ranges::none_of(rule.members, [&](Oid member) { return tables.contains(member); })) return false;
      tables.insert(rule.members.begin(), rule.members.end());
      survey.add_rule(rule, true);
      return true;
    });
  }
  for (const SurveyedRule& surveyed : survey.rules) {
    for (const logic::Denial& denial : surveyed.rule.denials) {
      for (const logic::Query& join : logic::as_joins({.from = denial.identities.from})) {
        const std::string obstacle = logic::obstacle_in(join.from);
        if (!obstacle.empty())
          refuse_question("a query under constraint \"" + surveyed.rule.name + "\", which", obstacle);
      }
    }
  }
}

// The values of each answer, and then its witnesses unless one of them has no marked row.
std::string answers_sql(const Question& question, const logic::Marks& marks) {
  std::string derivations;
  for (logic::Query join : question.joins) {
    for (std::size_t i = 0; i < join.outputs.size(); ++i) {
      const logic::Expr& value = join.outputs[i].value;
      join.outputs[i] = {"_" + std::to_string(i), value->type->is_ordered()
                                                      ? value
                                                      : logic::opaque("to_jsonb({0})", {value}, logic::text_type())};
    }
    join.outputs.push_back(
        {"_rows", logic::only_if(logic::has_marked_row(join.from, marks), logic::ids_of(join.from))});
    derivations += (derivations.empty() ? "(" : " UNION ALL (") + logic::to_sql(join) + ")";
  }
  std::string values;
  std::string keys;
  for (std::size_t i = 0; i < question.names.size(); ++i) {
    values += JsonRows::sql_for("_" + std::to_string(i), *question.types[i]) + ", ";
    keys += (i == 0 ? "_" : ", _") + std::to_string(i);
  }
  const std::string from = " FROM (" + derivations + ") _derivations";
  if (question.joins.size() == 1 && logic::has_distinct_rows(question.joins[0]))
    return "SELECT " + values + "_rows" + from;
  return "SELECT " + values + "CASE WHEN bool_and(_rows IS NOT NULL) THEN string_agg(_rows, ';') END" + from +
         (keys.empty() ? " HAVING count(*) > 0" : " GROUP BY " + keys);
}

}  // namespace

void for_each_answer(const std::string& sql, const std::function<void(Datum answer, const char* trust)>& action) {
  reader::SchemaReader schema;
  Question question;
  pg::with_positions(
      sql, sql, [](std::size_t offset) { return offset; }, [&] { question = read_question(sql, schema); });
  Survey survey;
  choose_related_rules(survey, question);
  ConflictReader reader(survey, ConflictReader::Orders::as_pairs);
  const repair::Rows violating = repair::rows_of(reader.violations());
  const repair::Conflicts conflicts = reader.read_all();
  const std::size_t known_rows = survey.rows.size();
  repair::TrustJudge judge(conflicts, known_rows, survey.make_solver, survey);

  survey.begin("judging the answers");
  JsonRows objects(question.names, question.types);
  constexpr std::array names{"certain", "likely", "doubtful"};
  // The query has the caller's settings, as it would by itself.
  survey.read_as_it_is(answers_sql(question, survey.rows.marks_of(violating)), [&](enforce::Row row) {
    const std::optional<std::string_view> listed = text_at(row, question.names.size());
    if (!listed) return action(objects.object_for(row), "clean");
    repair::Witnesses witnesses;
    for (const std::string_view ids : split(*listed, ';')) {
      witnesses.push_back(survey.rows.numbers_of(ids));
      std::erase_if(witnesses.back(), [&](repair::RowId number) { return number >= known_rows; });
    }
    survey.start_search();
    action(objects.object_for(row), names.at(static_cast<std::size_t>(judge.trust_in(witnesses))));
  });
  if (judge.undecided() == 0) return;
  pg::report(WARNING,
             {.sqlstate = "01000",
              .message = std::to_string(judge.undecided()) + " answers may deserve more trust than they were given",
              .hint = "The search ran out of time. Raise icsimp.repair_time."});
}

}  // namespace icsimp::commands
