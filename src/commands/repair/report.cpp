#include "commands/repair/report.h"

#include "commands/declare/index_advice.h"
#include "commands/repair/proposals.h"
#include "commands/survey/tallies.h"
#include "enforce/probe/care.h"
#include "logic/emit/print_sql.h"
#include "pg/catalog.h"
#include "pg/sql.h"
#include "pg/subtransaction.h"
#include "repair/page.h"

extern "C" {
#include <commands/dbcommands.h>
}

namespace icsimp::commands {
namespace {

using repair::Page;
using repair::with_separators;

constexpr int shown_violations = 3;
constexpr int shown_offenders = 5;
constexpr std::size_t shown_repairs = 20;

class Report {
 public:
  explicit Report(const std::optional<std::string>& name)
      : page_("Constraints in " + std::string(pg::call(get_database_name, MyDatabaseId))) {
    survey_.choose_rules(name);
    count();
  }

  std::string html() {
    add_summary();
    add_repairs();
    add_worst_rows();
    add_examples();
    add_indexes();
    return page_.html();
  }

 private:
  // A rule that raises an error over a row is left out, with its error, so that it does not hide the others.
  void count() {
    survey_.rules.remove_if([&](const SurveyedRule& surveyed) {
      if (!surveyed.is_chosen) return false;
      int64 violations = 0;
      const std::optional<pg::Error> error =
          pg::in_subtransaction(pg::Outcome::keep, [&] { violations = count_violations(surveyed.rule); });
      if (error && !enforce::is_about_a_row(*error->data)) throw pg::Error(*error);
      if (error) failures_.push_back(surveyed.rule.name + " could not be evaluated: " + error->what());
      if (!error) counts_.emplace_back(&surveyed.rule, violations);
      return error.has_value();
    });
    std::ranges::stable_sort(counts_, std::greater(), &std::pair<const catalog::Rule*, int64>::second);
    for (const auto& [rule, violations] : counts_) rules_.push_back(rule);
  }

  void add_summary() {
    std::vector<std::pair<std::string, std::int64_t>> bars;
    int64 total = 0;
    for (const auto& [rule, violations] : counts_) {
      bars.emplace_back(rule->name, violations);
      total += violations;
    }
    const auto violated = std::ranges::count_if(bars, [](const auto& bar) { return bar.second > 0; });
    page_.add_figures({{with_separators(violated) + " of " + with_separators(std::ssize(bars)), "rules are violated"},
                       {with_separators(total), "violations"},
                       {with_separators(count_involved_rows(rules_)) + " of " + with_separators(count_all_rows(rules_)),
                        "rows take part"}});
    for (const std::string& failure : failures_) page_.add_paragraph(failure);
    page_.add_heading("Violations of each rule");
    page_.add_bars(bars);
  }

  void add_repairs() {
    page_.add_heading("Proposed repairs");
    std::vector<std::pair<double, Page::Line>> changes;
    const std::vector<RowProposal> proposals = propose(survey_, Method::update);
    for (const RowProposal& row : proposals) {
      for (const CellChange& change : row.changes) {
        const std::string confidence = std::to_string(static_cast<int>(100 * change.confidence)) + "%";
        changes.push_back({change.confidence,
                           {row.table->name, row.key_json, change.column->sql, change.old_value, change.new_value,
                            confidence, change.reason}});
      }
    }
    if (changes.empty()) return page_.add_paragraph("The data suggests no correction.");
    std::ranges::stable_sort(changes, std::greater(), &std::pair<double, Page::Line>::first);
    // Evenly from the surest to the least sure.
    std::vector<Page::Line> lines;
    const std::size_t shown = std::min(shown_repairs, changes.size());
    for (std::size_t i = 0; i < shown; ++i)
      lines.push_back(changes[shown == 1 ? 0 : i * (changes.size() - 1) / (shown - 1)].second);
    page_.add_paragraph(
        "Cells to change: " + with_separators(std::ssize(changes)) + ". " +
        (shown < changes.size() ? "These " + std::to_string(shown) + " run from the surest to the least sure. " : "") +
        "icsimp.repair_script() gives the SQL.");
    page_.add_table({"Table", "Key", "Column", "Is", "Should be", "Confidence", "Reason"}, lines);
  }

  void add_worst_rows() {
    page_.add_heading("Worst rows");
    std::vector<Page::Line> lines;
    for_each_offender(
        rules_,
        [&](enforce::Row row) {
          lines.push_back({with_separators(DatumGetInt64(row.values[2])),
                           pg::relation_name(DatumGetObjectId(row.values[0])),
                           pg::value_as_text(JSONBOID, row.values[1])});
        },
        shown_offenders);
    lines.empty() ? page_.add_paragraph("No row is in a violation.")
                  : page_.add_table({"Violations", "Table", "Row"}, lines);
  }

  std::vector<Page::Line> examples_of(const catalog::Rule& rule) {
    std::vector<Page::Line> lines;
    for (const logic::Denial& denial : rule.denials) {
      logic::Query shown = denial.shown;
      shown.outputs.erase(shown.outputs.begin(), shown.outputs.begin() + std::ssize(denial.cases.outputs));
      for (logic::Output& output : shown.outputs) output.value = logic::as_text(output.value);
      // A planner that knew of the limit would count on finding violations soon.
      const std::string sql = "WITH _all AS MATERIALIZED (" + logic::to_sql(shown) + ") TABLE _all LIMIT " +
                              std::to_string(shown_violations - static_cast<int>(lines.size()));
      survey_.read(&rule, sql, [&](enforce::Row row) {
        Page::Line& line = lines.emplace_back();
        for (std::size_t i = 0; i < shown.outputs.size(); ++i) line.emplace_back(text_at(row, i));
      });
    }
    return lines;
  }

  void add_examples() {
    page_.add_heading("Example violations");
    for (const auto& [rule, violations] : counts_) {
      page_.add_heading(rule->name, 3);
      page_.add_code(rule->declaration.definition);
      std::vector<Page::Line> lines;
      const std::optional<pg::Error> error =
          violations == 0 ? std::nullopt
                          : pg::in_subtransaction(pg::Outcome::keep, [&, each = rule] { lines = examples_of(*each); });
      if (error) page_.add_paragraph(std::string("Its select list raises an error: ") + error->what());
      if (!error)
        lines.empty() ? page_.add_paragraph("No violation.") : page_.add_table(pg::column_names(rule->view), lines);
    }
  }

  void add_indexes() {
    page_.add_heading("Missing indexes");
    std::set<std::string> given;
    for (const catalog::Rule* rule : rules_) {
      for (const IndexAdvice& advice : missing_indexes(*rule)) {
        if (!given.insert(advice.statement).second) continue;
        page_.add_paragraph(advice.reason);
        page_.add_code(advice.statement + ";");
      }
    }
    if (given.empty()) page_.add_paragraph("The tests have the indexes that they need.");
  }

  Survey survey_;
  Page page_;
  std::vector<std::pair<const catalog::Rule*, int64>> counts_;
  Rules rules_;
  std::vector<std::string> failures_;
};

}  // namespace

std::string report_on(const std::optional<std::string>& name) { return Report(name).html(); }

}  // namespace icsimp::commands
