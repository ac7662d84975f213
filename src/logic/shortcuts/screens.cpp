#include "logic/shortcuts/screens.h"

#include <algorithm>

#include "logic/ir/traverse.h"
#include "logic/shortcuts/given_values.h"
#include "logic/simplify/focus.h"

namespace icsimp::logic {
namespace {

constexpr std::size_t max_screens = 4;

// The side of a comparison that is a column of `alias`, if the change gives the other.
std::optional<std::size_t> own_side(const Expr& condition, const std::string& alias) {
  if (condition->kind != Kind::comparison && condition->kind != Kind::same) return std::nullopt;
  for (std::size_t side = 0; side < 2; ++side) {
    const Expr& own = condition->args[side];
    if (is_over(own, {alias}) && !own->may_fail && is_given(condition->args[1 - side])) return side;
  }
  return std::nullopt;
}

// One of these holds where two values differ.
Exprs ways_to_differ(const Expr& test, const Expr& own, const Expr& given) {
  const bool is_own_order = test->op.agrees_with(own->type->equality) && given->type->is_ordered() &&
                            given->type->equality.family == test->op.family;
  if (!is_own_order) return {};
  const Operator less{.sql = own->type->less_sql, .relation = Relation::less, .family = test->op.family};
  Exprs ways{compare(own, less, given), compare(given, less, own)};
  if (test->op.relation == Relation::distinct) {
    ways.push_back(all_of({negation(is_null(given)), is_null(own)}));
    ways.push_back(all_of({is_null(given), negation(is_null(own))}));
  }
  return ways;
}

void add_ranges(const Query& probe, const Source& table, std::vector<Screen>& screens) {
  Query group{.from = {{table}}};
  std::vector<Exprs> ranges;
  std::vector<Exprs> differences;
  for (const Expr& condition : probe.from.conditions) {
    const std::optional<std::size_t> side = own_side(condition, table.alias);
    if (!side || condition->op.family == 0) continue;
    const Expr& own = condition->args[*side];
    const Relation relation = condition->op.relation;
    if (is_link(condition)) {
      group.from.conditions.push_back(condition);
    } else if (relation != Relation::unequal && relation != Relation::distinct) {
      ranges.push_back({condition});
    } else if (std::ranges::none_of(table.table->columns,
                                    [&](const Column& of) { return of.in_key && of.sql == own->text; })) {
      differences.push_back(ways_to_differ(condition, own, condition->args[1 - *side]));
    }
  }
  // A single range is what the probe's own index is for.
  if (ranges.size() > 1 || !differences.empty()) differences.insert(differences.end(), ranges.begin(), ranges.end());
  for (const Exprs& ways : differences) {
    if (ways.empty()) continue;
    Screen& screen = screens.emplace_back();
    for (const Expr& way : ways) add_condition(screen.emplace_back(group).from.conditions, way);
  }
}

// It reads nothing of a group but its least and greatest values.
bool reads_extremes(const Expr& expr) {
  if (expr->kind == Kind::aggregate) return expr->picks_a_row && !expr->filter;
  return expr->kind != Kind::column && expr->kind != Kind::window && !expr->query && !expr->may_fail &&
         std::ranges::all_of(expr->args, reads_extremes);
}

// A group has one distinct value at most if none is greater than its least.
void add_distinct_count(const Query& group, const Expr& condition, std::vector<Screen>& screens) {
  Expr value;
  const auto least = [&](const char* prefix) {
    Query first{.outputs = {{"_least", value}}, .from = group.from, .order = {{value}}, .limit = bigint(1)};
    first.from.conditions.push_back(negation(is_null(value)));
    return subquery(Kind::scalar, make(with_own_aliases(first, prefix)), value->type);
  };
  const Expr with_one_at_most = Rewrite{.on_expr = [&](const Expr& expr) -> Expr {
    if (!expr->counts_distinct || value || expr->args[0]->kind != Kind::column || !expr->args[0]->type->is_ordered() ||
        expr->args[0]->alias != group.from.sources[0].alias) {
      return expr->query ? expr : nullptr;
    }
    value = expr->args[0];
    return opaque("(CASE WHEN {0} THEN 0 ELSE 1 END)::bigint", {is_null(least("least"))}, bigint_type());
  }}(condition);
  if (!value || contains(with_one_at_most, Kind::aggregate) || !free_aliases(with_one_at_most).empty()) return;
  const Operator less{.sql = value->type->less_sql, .relation = Relation::less, .family = value->type->equality.family};
  Query greater{.from = group.from};
  greater.from.conditions.push_back(compare(least("lowest"), less, value));
  screens.push_back({greater, {.from = {{}, {with_one_at_most}}}});
}

void add_extremes(const Query& probe, const Source& source, std::vector<Screen>& screens) {
  const Query& group = *source.query;
  if (group.form != Form::select || group.keys.empty() || group.grouping_sets || !free_aliases(source).empty() ||
      group.from.sources.size() != 1 || !group.from.sources[0].table) {
    return;
  }
  const auto is_fixed = [&](const Expr& key) {
    return key->kind == Kind::column && std::ranges::any_of(group.from.conditions, [&](const Expr& condition) {
             const std::optional<std::size_t> side = own_side(condition, key->alias);
             return side && is_link(condition) && condition->op.agrees_with(key->type->equality) &&
                    name_of(without_relabel(condition->args[*side])) == name_of(key);
           });
  };
  if (!std::ranges::all_of(group.keys, is_fixed)) return;
  std::map<ColumnName, Expr> values;
  for (const Output& output : group.outputs) values[{source.alias, output.name}] = output.value;
  Exprs conditions = group.having;
  for (const Expr& condition : probe.from.conditions) {
    if (is_over(condition, {source.alias})) conditions.push_back(substitution(values)(condition));
  }
  for (const Expr& condition : conditions) {
    if (!condition->may_fail) add_distinct_count(group, condition, screens);
  }
  std::erase_if(conditions, [](const Expr& condition) { return condition->pure || !reads_extremes(condition); });
  if (!conditions.empty()) screens.push_back({{.from = group.from, .grouped = true, .having = conditions}});
}

}  // namespace

std::vector<Screen> screens_of(const Query& probe) {
  const Query focused = focus(probe);
  std::vector<Screen> screens;
  for (const Source& source : focused.from.sources) {
    if (source.table) add_ranges(focused, source, screens);
    if (source.query) add_extremes(focused, source, screens);
  }
  screens.resize(std::min(screens.size(), max_screens));
  return screens;
}

}  // namespace icsimp::logic
