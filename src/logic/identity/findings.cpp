#include "logic/identity/findings.h"

#include "logic/ir/order.h"

#include <algorithm>

namespace icsimp::logic {

Finding::Weight weight_of(const Expr& comparison, Sense sense, const Measures& measures) {
  const std::size_t side = comparison->args[0]->number ? 1 : 0;
  const std::optional<double> bound = comparison->args[1 - side]->number;
  const Expr function = measures.function_behind(comparison->args[side]);
  if (!function) return Finding::Weight::limit;
  const bool counts = function->counts;
  const Relation written = side == 0 ? comparison->op.relation : mirrored(comparison->op.relation);
  const auto holds = [&](Relation relation, Relation opposite) {
    return sense != Sense::unknown && written == (sense == Sense::when_true ? relation : opposite);
  };
  const bool is_above_zero =
      bound == 0 ? holds(Relation::greater, Relation::less_equal) || holds(Relation::unequal, Relation::equal)
                 : bound == 1 && counts && holds(Relation::greater_equal, Relation::less);
  if (!is_above_zero) return Finding::Weight::limit;
  return counts ? Finding::Weight::count_above_zero : Finding::Weight::above_zero;
}

void drop_selections(Findings& conjuncts) {
  if (conjuncts.empty()) return;
  const Finding::Weight heaviest = std::ranges::max(conjuncts, {}, &Finding::weight).weight;
  std::erase_if(conjuncts, [&](const Finding& each) { return each.weight < heaviest; });
}

void append(Findings& findings, const Findings& more) { findings.insert(findings.end(), more.begin(), more.end()); }

Findings without_repeats(Findings findings) {
  std::map<std::tuple<Finding::Weight, bool, bool>, ExprSet> seen;
  std::erase_if(findings, [&](const Finding& each) {
    return !seen[{each.weight, each.gap.grows_downwards, each.gap.needs_watching}].insert(each.gap.value).second;
  });
  return findings;
}

Findings carry(Findings findings, const std::function<Expr(const Expr&)>& change) {
  for (Finding& each : findings) {
    if (each.gap.value) each.gap.value = change(each.gap.value);
    each.is_unknown = nullptr;
  }
  return findings;
}

Findings unknown_when(const Expr& cause, Findings findings) {
  for (Finding& each : findings) each.is_unknown = is_distance(each.gap) ? cause : nullptr;
  return findings;
}

void make_greatest_when(const Expr& cause, Findings& findings) {
  for (Finding& each : findings) {
    if (!each.is_unknown || !each.gap.value) continue;
    each.gap.value = opaque("CASE WHEN {0} THEN 'NaN' ELSE {1} END", {all_of({cause, each.is_unknown}), each.gap.value},
                            numeric_type());
  }
}

bool has_a_gap(const Findings& findings) {
  return std::ranges::any_of(findings, [](const Finding& each) { return each.gap.value != nullptr; });
}

bool needs_watching(const Findings& findings) {
  return std::ranges::any_of(findings, [](const Finding& each) { return each.gap.needs_watching; });
}

bool finds_no_rows(const Expr& test, const Expr& alternatives, const Measures& measures) {
  if (test->kind == Kind::negation && test->args[0]->kind == Kind::exists) {
    const std::vector<TablePtr> own = tables_of(test);
    const std::vector<TablePtr> all = tables_of(alternatives);
    return std::ranges::all_of(
        own, [&](const TablePtr& table) { return std::ranges::count(all, table) > std::ranges::count(own, table); });
  }
  if (test->kind != Kind::comparison || test->op.relation != Relation::equal) return false;
  const std::size_t side = test->args[0]->number ? 1 : 0;
  const Expr function = measures.function_behind(test->args[side]);
  return function && function->counts && test->args[1 - side]->number == 0;
}

}  // namespace icsimp::logic
