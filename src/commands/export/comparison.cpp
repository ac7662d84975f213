#include "commands/export/comparison.h"

#include "commands/export/judge.h"
#include "logic/emit/describe.h"
#include "logic/emit/print_sql.h"
#include "logic/failures/undecided.h"
#include "logic/shapes/rows.h"
#include "logic/simplify/focus.h"
#include "pg/catalog.h"

namespace icsimp::commands {
namespace {

constexpr const char* results = "OUT _is_new boolean, OUT _state text, OUT _message text, OUT _detail text)";
constexpr const char* take_results = "SELECT * INTO _is_new, _state, _message, _detail FROM ";

// Within an identity, both states are ranked worst first, and each old violation excuses the new one of its rank. A gap
// of NULL is the least.
constexpr const char* new_violations = R"(
SELECT {identity}_paired.was_there FROM (
  SELECT *, lag(true, 1, false) OVER _pair AS was_there, {is_worse} AS is_worse FROM (
    SELECT *, row_number() OVER (PARTITION BY {identity}is_now{worst_first}) AS rank FROM (
      SELECT true, * FROM (
        {now}) _now
      UNION ALL SELECT false, * FROM (
        {before}) _before
    ) _both (is_now{columns})
  ) _ranked WINDOW _pair AS (PARTITION BY {identity}rank ORDER BY is_now)
) _paired WHERE is_now AND (NOT was_there OR is_worse))";

constexpr const char* one_body = R"(
DECLARE
  _was_there boolean;
  _shown record;
BEGIN
  SELECT was_there INTO _was_there FROM (
    {new_violations}) _new;
  _is_new := FOUND;
  {excuse}
  IF _is_new THEN
    {describe}
  END IF;
END)";

constexpr const char* all_body = R"(
DECLARE
  _found record;
BEGIN
  FOR _found IN
    {new_violations}
  LOOP
    {compare}
    EXIT WHEN _is_new;
  END LOOP;
END)";

constexpr const char* describe_violation = R"(
BEGIN
  FOR _shown IN
    {rows}
  LOOP
    _detail := 'Violation: ' || {values}
               || CASE WHEN _was_there THEN '. It is worse than before.' ELSE '. It is new.' END;
    EXIT;
  END LOOP;
EXCEPTION WHEN OTHERS THEN
  -- The select list has no say in the verdict.
END;)";

constexpr const char* describe_failure = R"(
BEGIN
  FOR _shown IN
    {rows}
  LOOP
  END LOOP;
EXCEPTION WHEN OTHERS THEN
  _state := SQLSTATE;
  _message := SQLERRM;
END;)";

class ComparisonWriter {
 public:
  ComparisonWriter(ExportedRule& exported, TestPrinter& printer, const logic::Denial& denial)
      : exported_(exported),
        printer_(printer),
        denial_(denial),
        identity_(fields_of_record("_found", output_values(denial.identities))) {}

  std::string violations_added_to(const logic::Query& cases) {
    Fields fields{{"now", printer_.print(cases, identity_)},
                  {"before", printer_.print(exported_.as_before(cases), identity_)},
                  {"identity", ""},
                  {"columns", ""},
                  {"worst_first", ""},
                  {"is_worse", "false"}};
    for (std::size_t i = 0; i < cases.outputs.size(); ++i) {
      const std::string name = "_" + std::to_string(i + 1);
      fields["columns"] += ", " + name;
      if (i < denial_.identity_size) {
        fields["identity"] += name + ", ";
        continue;
      }
      const bool grows_downwards = denial_.gap_grows_downwards[i - denial_.identity_size];
      const logic::Expr now = logic::constant(name, cases.outputs[i].value->type);
      const logic::Expr before = logic::constant("lag(" + name + ") OVER _pair", now->type);
      const logic::Operator less{.sql = now->type->less_sql};
      const logic::Expr has_grown =
          grows_downwards ? logic::compare(now, less, before) : logic::compare(before, less, now);
      fields["worst_first"] +=
          (i == denial_.identity_size ? " ORDER BY " : ", ") + name + (grows_downwards ? "" : " DESC NULLS LAST");
      fields["is_worse"] += " OR coalesce(" + logic::to_sql(has_grown) + ", " + name + " IS NOT NULL)";
    }
    return fill(new_violations, fields);
  }

  [[nodiscard]] logic::Query lookup(const logic::Query& query) const {
    return logic::focus(logic::lookup_query(denial_, query));
  }

  // What an error left undecided was as bad as can be.
  std::string excuse() {
    const std::optional<logic::Query> undecided =
        printer_.is_careful() && !denial_.failures.empty() ? logic::undecided_cases(denial_) : std::nullopt;
    if (!undecided) return "";
    return fill("_is_new := _is_new AND NOT EXISTS (\n  {cases});",
                {{"cases", printer_.print(exported_.as_before(lookup(*undecided)), identity_)}});
  }

  std::string describe() {
    logic::Query shown = lookup(denial_.shown);
    std::vector<std::string> names = pg::column_names(exported_.rule.view);
    if (names.size() != shown.outputs.size() - denial_.cases.outputs.size()) return "NULL;";
    if (logic::shows_only_constants(denial_)) {
      names = logic::describe_outputs(denial_);
      names.resize(denial_.identity_size);
      shown.outputs.resize(names.size());
    }
    if (names.empty()) return "NULL;";
    shown.outputs.erase(shown.outputs.begin(), shown.outputs.end() - std::ssize(names));
    for (std::size_t i = 0; i < names.size(); ++i) shown.outputs[i].name = "_" + std::to_string(i + 1);
    return fill(describe_violation,
                {{"rows", printer_.print(shown, identity_)},
                 {"values", shown_values(exported_, names, fields_of_record("_shown", output_values(shown)))}});
  }

  // Evaluating what has failed once more, without care, raises its error.
  std::string describe(const logic::FailureSite& site) {
    if (site.is_cycle) return "_detail := 'The change makes a cycle, so the constraint''s recursion would never end.';";
    logic::Query rows = lookup(denial_.shown);
    rows.outputs = {rows.outputs.back()};
    logic::Expr failing;
    logic::Visit{.on_expr = [&](const logic::Expr& expr) {
      if (!failing && asks_for_failure(*expr)) failing = expr->args[0];
      return !failing;
    }}(rows.outputs[0].value);
    if (!failing) return "_state := '22000';";
    rows.outputs[0].value =
        logic::constant(logic::to_sql(exported_.for_target()(with_values(identity_)(failing))), failing->type);
    return fill(describe_failure, {{"rows", printer_.print(rows, identity_)}});
  }

 private:
  ExportedRule& exported_;
  TestPrinter& printer_;
  const logic::Denial& denial_;
  logic::Exprs identity_;
};

}  // namespace

Comparison::Comparison(ExportedRule& exported, TestPrinter& printer, const logic::Denial& denial,
                       const logic::FailureSite* site, const std::string& part)
    : exported_(exported), one_(exported.name_of(part)), all_(exported.name_of(part + " in full")) {
  ComparisonWriter writer(exported, printer, denial);
  // A plan for the values at hand can use an index where one is NULL.
  exported.add_function(part,
                        as_lines({"(" + exported.parameters("_found record") + ", " + results,
                                  "  SET plan_cache_mode = force_custom_plan"}),
                        fill(one_body, {{"new_violations", writer.violations_added_to(writer.lookup(denial.cases))},
                                        {"excuse", writer.excuse()},
                                        {"describe", site ? writer.describe(*site) : writer.describe()}}));
  exported.add_function(
      part + " in full", as_lines({"(" + joined({exported.parameters(), results}, ", "), "  SET enable_seqscan = on"}),
      fill(all_body, {{"new_violations", writer.violations_added_to(denial.cases)}, {"compare", of_one("_found")}}));
}

std::string Comparison::of_one(const std::string& record) const {
  return take_results + one_ + "(" + exported_.arguments(record) + ");";
}

std::string Comparison::of_all() const { return take_results + all_ + "(" + exported_.arguments() + ");"; }

}  // namespace icsimp::commands
