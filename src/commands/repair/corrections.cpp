#include "commands/repair/corrections.h"

#include "commands/repair/acceptance.h"
#include "commands/repair/dependency_repair.h"
#include "commands/repair/derived_values.h"
#include "commands/repair/evidence.h"
#include "logic/shapes/joins.h"

namespace icsimp::commands {
namespace {

using repair::Corrections;

auto cell_of(const repair::Correction& correction) { return std::tie(correction.row, correction.column); }

class Proposer {
 public:
  explicit Proposer(Survey& survey) : survey_(survey), writable_(survey) {}

  Corrections propose(double min_confidence) {
    for (const SurveyedRule& surveyed : survey_.rules) {
      if (!surveyed.is_chosen || surveyed.rule.transition) continue;
      survey_.begin("looking for corrections for \"" + surveyed.rule.name + "\"");
      for (const logic::Denial& denial : surveyed.rule.denials) {
        for (const logic::Query& join : logic::as_joins({.from = denial.identities.from}))
          add_join(surveyed.rule, join);
      }
    }
    for (auto& [table, dependencies] : dependencies_) add(dependencies.corrections());
    // Where rules differ over a cell, the most confident one has its way.
    std::ranges::stable_sort(found_, std::greater(), &repair::Correction::confidence);
    std::ranges::stable_sort(found_, {}, cell_of);
    const auto share_cell = [](const auto& one, const auto& other) { return cell_of(one) == cell_of(other); };
    found_.erase(std::unique(found_.begin(), found_.end(), share_cell), found_.end());
    keep_those_that_will_do(min_confidence);
    const std::size_t before = found_.size();
    add_derived_values(survey_, derived_, found_);
    if (found_.size() > before) keep_those_that_will_do(min_confidence);
    return std::move(found_);
  }

 private:
  void add(Corrections more) { std::ranges::move(more, std::back_inserter(found_)); }

  void keep_those_that_will_do(double min_confidence) {
    std::erase_if(found_, [&](const repair::Correction& correction) {
      // A child may have a column that the table through which it is written lacks.
      const logic::TablePtr& table = survey_.rows.home_of(correction.row);
      const auto column = std::ranges::find(table->columns, correction.column, &logic::Column::sql);
      return correction.confidence < min_confidence || column == table->columns.end() ||
             (!column->type->base_sql.empty() && !as_stored_in({table, *column, nullptr}, correction.value));
    });
  }

  // Nothing tells which of two rows with one key is wrong, or what its key should be.
  bool add_agreement(const catalog::Rule& rule, const logic::Query& join) {
    const std::optional<logic::AgreementShape> shape = logic::agreement_of(join);
    if (shape && shape->value) {
      const logic::TablePtr& table = shape->table.table;
      dependencies_.try_emplace({table->id, table->only}, survey_, writable_, table).first->second.add(rule, *shape);
    }
    return shape.has_value();
  }

  void add_join(const catalog::Rule& rule, const logic::Query& join) {
    if (add_agreement(rule, join)) return;
    // As in `zip IN (SELECT zip ... HAVING count(DISTINCT city) > 1)`.
    for (const logic::Source& source : join.from.sources) {
      logic::Query own{.from = {{source}, join.from.conditions}};
      std::erase_if(own.from.conditions,
                    [&](const logic::Expr& part) { return !logic::is_over(part, {source.alias}); });
      if (source.query && logic::free_aliases(source).empty() && add_agreement(rule, own)) return;
    }
    const Evidence evidence{survey_, writable_, rule};
    if (const std::optional<logic::OrderShape> shape = logic::order_of_rows(join))
      return add(evidence.for_order(*shape));
    if (const std::optional<logic::SupportShape> shape = logic::support_of(join)) {
      for (const logic::ReferenceShape& reference : logic::references_in(*shape))
        add(evidence.for_reference(reference));
    }
    for (const logic::MismatchShape& shape : logic::mismatches_in(join)) {
      if (shape.other) add(evidence.for_copy(shape));
      if (!shape.other && writable_.allows(shape.cell.table, shape.cell.column)) derived_.push_back({&rule, shape});
    }
  }

  Survey& survey_;
  Writable writable_;
  std::map<std::pair<Oid, bool>, DependencyRepair> dependencies_;
  std::vector<DerivedValue> derived_;
  Corrections found_;
};

}  // namespace

Corrections propose_corrections(Survey& survey, double min_confidence) {
  Corrections found = acceptable_part_of(survey, Proposer(survey).propose(min_confidence));
  std::ranges::sort(found, {}, cell_of);
  return found;
}

}  // namespace icsimp::commands
