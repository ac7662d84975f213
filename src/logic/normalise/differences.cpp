#include "logic/normalise/differences.h"

#include <algorithm>

#include "logic/ir/measures.h"

namespace icsimp::logic {
namespace {

bool is_decided_by_measures(const Query& difference) {
  const Measures measures(difference);
  for (std::size_t i = 0; i < difference.outputs.size(); ++i) {
    if (measures.is_measure_at(*difference.branches[0], i)) return true;
  }
  return std::any_of(difference.branches.begin() + 1, difference.branches.end(),
                     [&](const QueryPtr& taken) { return measures.occurs_in(*taken); });
}

bool can_compare_rows(const Query& difference) {
  for (std::size_t i = 0; i < difference.outputs.size(); ++i) {
    const Type& type = *difference.outputs[i].value->type;
    const auto agrees = [&](const QueryPtr& branch) { return branch->outputs[i].value->type->same_as(type); };
    if (!type.is_ordered() || !std::ranges::all_of(difference.branches, agrees)) return false;
  }
  return !difference.outputs.empty();
}

Query as_not_exists(const Query& difference, std::size_t& aliases) {
  Query kept = wrap(difference.branches[0], "_kept" + std::to_string(aliases + 1));
  for (const QueryPtr& branch : std::span(difference.branches).subspan(1)) {
    Query taken = wrap(branch, "_taken" + std::to_string(++aliases));
    for (std::size_t i = 0; i < kept.outputs.size(); ++i) {
      kept.outputs[i].name = difference.outputs[i].name;
      taken.from.conditions.push_back(same(taken.outputs[i].value, kept.outputs[i].value));
    }
    taken.outputs.clear();
    kept.from.conditions.push_back(negation(subquery(Kind::exists, make(std::move(taken)))));
  }
  kept.distinct = true;
  return kept;
}

}  // namespace

Query expand_differences(Query query) {
  std::size_t aliases = 0;
  return Rewrite{.leave = [&](Query& level) {
    if (level.form != Form::except || level.all || !can_compare_rows(level) || !is_decided_by_measures(level)) return;
    level = as_not_exists(level, aliases);
  }}(std::move(query));
}

}  // namespace icsimp::logic
