#include "commands/repair/acceptance.h"

#include "commands/survey/groups.h"
#include "commands/survey/native_rules.h"
#include "commands/survey/supposition.h"
#include "enforce/probe/care.h"
#include "logic/emit/print_sql.h"
#include "logic/shapes/joins.h"
#include "pg/subtransaction.h"
#include "repair/admit.h"

namespace icsimp::commands {
namespace {

using repair::Corrections;
using repair::Rows;

constexpr int max_trials = 32;

using Columns = std::vector<std::pair<logic::TablePtr, std::set<std::string>>>;

// The rows behind each objection. One with no corrected row says only that something is wrong.
using Objections = std::function<std::vector<Rows>(const Supposition&)>;

// One rule or constraint that has a say.
struct Hurdle {
  Columns columns;  // that it reads
  Objections objections;
  std::optional<std::size_t> passed_with{};  // so many corrections to its columns
};

std::set<std::string> all_columns_of(const logic::Table& table) {
  std::set<std::string> names;
  for (const logic::Column& of : table.columns) names.insert(of.sql);
  return names;
}

Columns columns_in(const logic::Query& query) {
  logic::ColumnNames read;
  logic::collect_columns(query, read);
  Columns columns;
  logic::Visit{.on_source = [&](const logic::Source& source) {
    if (!source.table) return;
    std::set<std::string> names = all_columns_of(*source.table);
    std::erase_if(names, [&](const std::string& name) { return !read.contains({source.alias, name}); });
    columns.emplace_back(source.table, std::move(names));
  }}(query);
  return columns;
}

class Acceptance {
 public:
  Acceptance(Survey& survey, Corrections corrections, const Rows& deleted)
      : survey_(survey), corrections_(std::move(corrections)), deleted_(deleted) {
    for (const SurveyedRule& surveyed : survey.rules) add_rule(surveyed.rule);
    std::set<logic::TablePtr> tables;
    for (const repair::Correction& correction : corrections_) tables.insert(survey.rows.home_of(correction.row));
    for (const logic::TablePtr& table : tables) add_constraints_of(table);
  }

  // Dropping a correction can leave others without their support, so this goes on until none is dropped.
  Corrections run() {
    for (std::size_t before = SIZE_MAX; corrections_.size() < before;) {
      before = corrections_.size();
      for (Hurdle& hurdle : hurdles_) pass(hurdle);
    }
    return std::move(corrections_);
  }

 private:
  // A corrected row that still disagrees with another is a new violation.
  std::vector<Rows> disagreements(const catalog::Rule* rule, const logic::AgreementShape& shape,
                                  const Supposition& state) {
    std::vector<Rows> groups;
    const logic::Query rows = state.applied_to(logic::disagreeing_rows(shape, survey_.rows.marks_of(state.rows())));
    for (const repair::Agreement& agreement : read_agreements(survey_, rule, rows)) {
      Rows members = repair::rows_of(agreement);
      std::erase_if(members, [&](repair::RowId row) { return !std::ranges::binary_search(state.rows(), row); });
      if (!members.empty()) groups.push_back(std::move(members));
    }
    return groups;
  }

  void add_rule(const catalog::Rule& rule) {
    if (rule.transition) {
      const logic::TablePtr& table = rule.transition->table;
      return hurdles_.push_back({{{table, all_columns_of(*table)}},
                                 [&](const Supposition& state) { return each_alone(state.rows_rejected_by(rule)); }});
    }
    for (std::size_t i = 0; i < rule.denials.size(); ++i) {
      const Columns columns = columns_in(rule.denials[i].cases);
      std::vector<Objections> by_group;
      for (const logic::Query& join : logic::as_joins({.from = rule.denials[i].identities.from}))
        by_group.push_back(objections_by_group(rule, join));
      if (std::ranges::any_of(by_group, std::logical_not())) {
        by_group = {
            [&rule, i](const Supposition& state) { return state.violations_of(rule, i, Supposition::Which::added); }};
      }
      for (const Objections& objections : by_group) hurdles_.push_back({columns, objections});
    }
  }

  // Null unless the join's violations can be had without listing pairs.
  Objections objections_by_group(const catalog::Rule& rule, const logic::Query& join) {
    if (const std::optional<logic::AgreementShape> shape = logic::agreement_of(join))
      return [this, &rule, shape](const Supposition& state) { return disagreements(&rule, *shape, state); };
    if (const std::optional<logic::OrderShape> shape = logic::order_of_rows(join))
      return [this, &rule, shape](const Supposition& state) { return disorders(rule, *shape, state); };
    return nullptr;
  }

  std::vector<Rows> disorders(const catalog::Rule& rule, const logic::OrderShape& shape, const Supposition& state) {
    Rows corrected;
    read_disorders(survey_, rule, state.applied_to(logic::ranked_rows(shape, shape.first, shape.second)),
                   [&](const repair::RankedGroup& group, const auto&) {
                     std::ranges::copy_if(
                         repair::disordered_rows(group), std::back_inserter(corrected),
                         [&](repair::RowId row) { return std::ranges::binary_search(state.rows(), row); });
                   });
    return each_alone(corrected);
  }

  static std::vector<Rows> each_alone(const Rows& rows) {
    std::vector<Rows> lists;
    for (const repair::RowId row : rows) lists.push_back({row});
    return lists;
  }

  std::vector<Rows> rows_listed_by(const std::string& sql) {
    std::vector<Rows> found;
    survey_.read(nullptr, sql, [&](enforce::Row row) { found.push_back(survey_.rows.numbers_of(*text_at(row, 0))); });
    return found;
  }

  void add_constraints_of(const logic::TablePtr& table) {
    for (const logic::AgreementShape& key : unique_keys_of(table).plain) {
      logic::Query keys{.from = {{key.table}}};
      for (const logic::Grouping::Part& part : key.keys) keys.from.conditions.push_back(logic::is_null(part.value));
      hurdles_.push_back(
          {columns_in(keys), [this, key](const Supposition& state) { return disagreements(nullptr, key, state); }});
    }
    for (const std::string& check : checks_of(table->id)) {
      hurdles_.push_back({{{table, all_columns_of(*table)}}, [this, table, check](const Supposition& state) {
                            return rows_listed_by("SELECT " + logic::to_sql(logic::id_of("_checked")) + " FROM " +
                                                  state.corrected_rows_of(table) + " _checked WHERE NOT (" + check +
                                                  ")");
                          }});
    }
    for (const ForeignKey& key : foreign_keys_) {
      if (key.child != table->id) continue;
      const logic::SupportShape shape = shape_of(key, schema_);
      hurdles_.push_back({columns_in({.from = shape.rows}), [this, shape](const Supposition& state) {
                            logic::Query orphans =
                                logic::supported_rows(shape, [](const logic::Source&) { return logic::truth(false); });
                            orphans.from.conditions.push_back(
                                survey_.rows.marks_of(state.rows())(shape.rows.sources[0]));
                            return rows_listed_by(logic::to_sql(state.applied_to(orphans)));
                          }});
    }
  }

  [[nodiscard]] bool concerns(const Hurdle& hurdle, const repair::Correction& correction) const {
    return std::ranges::any_of(hurdle.columns, [&](const auto& read) {
      return read.second.contains(correction.column) && survey_.rows.is_in(*read.first, correction.row);
    });
  }

  // A new value may be one on which a rule raises an error.
  std::vector<Rows> objections_to(const Hurdle& hurdle, const Corrections& corrections) {
    std::vector<Rows> found;
    const std::optional<pg::Error> error = pg::in_subtransaction(
        pg::Outcome::keep, [&] { found = hurdle.objections(Supposition(survey_, deleted_, corrections)); });
    if (error && !enforce::is_about_a_row(*error->data)) throw pg::Error(*error);
    return error ? std::vector<Rows>(1) : found;
  }

  void pass(Hurdle& hurdle) {
    const auto rest = std::stable_partition(corrections_.begin(), corrections_.end(),
                                            [&](const repair::Correction& each) { return !concerns(hurdle, each); });
    if (rest == corrections_.end() || hurdle.passed_with == static_cast<std::size_t>(corrections_.end() - rest)) return;
    Corrections own(std::make_move_iterator(rest), std::make_move_iterator(corrections_.end()));
    corrections_.erase(rest, corrections_.end());
    const std::vector<Rows> objections = objections_to(hurdle, own);
    std::set<repair::RowId> blamed;
    for (const Rows& rows : objections) blamed.insert(rows.begin(), rows.end());
    if (std::erase_if(own, [&](const repair::Correction& each) { return blamed.contains(each.row); }) == 0) {
      int trials = 0;
      if (!objections.empty())
        own = repair::admit(
            own, [&](const Corrections& some) { return objections_to(hurdle, some).empty(); },
            [&] { return ++trials <= max_trials; });
      hurdle.passed_with = own.size();
    }
    std::ranges::move(own, std::back_inserter(corrections_));
  }

  Survey& survey_;
  Corrections corrections_;
  const Rows& deleted_;
  reader::SchemaReader schema_;
  std::vector<ForeignKey> foreign_keys_ = all_foreign_keys();
  std::vector<Hurdle> hurdles_;
};

}  // namespace

Corrections acceptable_part_of(Survey& survey, Corrections corrections, const Rows& deleted) {
  survey.begin("testing the corrections against all rules");
  return corrections.empty() ? corrections : Acceptance(survey, std::move(corrections), deleted).run();
}

}  // namespace icsimp::commands
