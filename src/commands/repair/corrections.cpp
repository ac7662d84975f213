#include "commands/repair/corrections.h"

#include "commands/repair/acceptance.h"
#include "commands/repair/dependency_repair.h"
#include "commands/repair/evidence.h"
#include "logic/shapes/joins.h"

namespace icsimp::commands {
namespace {

using repair::Corrections;

class Proposer {
 public:
  explicit Proposer(Survey& survey) : survey_(survey), writable_(survey) {}

  Corrections propose() {
    for (const SurveyedRule& surveyed : survey_.rules) {
      if (!surveyed.is_chosen || surveyed.rule.transition) continue;
      survey_.begin("looking for corrections for \"" + surveyed.rule.name + "\"");
      for (const logic::Denial& denial : surveyed.rule.denials) {
        for (const logic::Query& join : logic::as_joins({.from = denial.identities.from}))
          add_join(surveyed.rule, join);
      }
    }
    for (auto& [table, dependencies] : dependencies_) add(dependencies.corrections());
    return std::move(found_);
  }

 private:
  void add(Corrections more) { std::ranges::move(more, std::back_inserter(found_)); }

  void add_join(const catalog::Rule& rule, const logic::Query& join) {
    // Nothing tells which of two rows with one key is wrong, or what its key should be.
    if (const std::optional<logic::AgreementShape> shape = logic::agreement_of(join)) {
      const logic::TablePtr& table = shape->table.table;
      if (shape->value)
        dependencies_.try_emplace({table->id, table->only}, survey_, writable_, table).first->second.add(rule, *shape);
      return;
    }
    const Evidence evidence{survey_, writable_, rule};
    if (const std::optional<logic::OrderShape> shape = logic::order_of_rows(join))
      return add(evidence.for_order(*shape));
    if (const std::optional<logic::SupportShape> shape = logic::support_of(join)) {
      for (const logic::ReferenceShape& reference : logic::references_in(*shape))
        add(evidence.for_reference(reference));
    }
    for (const logic::MismatchShape& shape : logic::mismatches_in(join))
      add(shape.other ? evidence.for_copy(shape) : evidence.for_derived_value(shape));
  }

  Survey& survey_;
  Writable writable_;
  std::map<std::pair<Oid, bool>, DependencyRepair> dependencies_;
  Corrections found_;
};

auto cell_of(const repair::Correction& correction) { return std::tie(correction.row, correction.column); }

}  // namespace

Corrections propose_corrections(Survey& survey, double min_confidence) {
  Corrections found = Proposer(survey).propose();
  // Where rules differ over a cell, the most confident one has its way.
  std::ranges::stable_sort(found, std::greater(), &repair::Correction::confidence);
  std::ranges::stable_sort(found, {}, cell_of);
  const auto share_cell = [](const auto& one, const auto& other) { return cell_of(one) == cell_of(other); };
  found.erase(std::unique(found.begin(), found.end(), share_cell), found.end());
  std::erase_if(found, [&](const repair::Correction& correction) { return correction.confidence < min_confidence; });
  found = acceptable_part_of(survey, std::move(found));
  std::ranges::sort(found, {}, cell_of);
  return found;
}

}  // namespace icsimp::commands
