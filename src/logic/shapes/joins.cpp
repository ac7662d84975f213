#include "logic/shapes/joins.h"

#include <algorithm>
#include <array>
#include <utility>

#include "logic/ir/order.h"
#include "logic/ir/traverse.h"
#include "logic/normalise/flatten.h"

namespace icsimp::logic {
namespace {

constexpr std::size_t max_joins = 64;

using Queries = std::vector<Query>;

bool has_subquery(const Expr& expr) {
  return has_node(expr, [](const Node& node) { return node.query != nullptr; });
}

void merge_into(Query& query, const Block& more) {
  query.from.sources.insert(query.from.sources.end(), more.sources.begin(), more.sources.end());
  query.from.conditions.insert(query.from.conditions.end(), more.conditions.begin(), more.conditions.end());
}

// ALL and NOT IN repeat their subquery.
Query apart_from(const Query& inner, const Query& outer) {
  const bool clashes = overlap(aliases_of(inner.from), aliases_of(outer.from));
  return clashes ? with_own_aliases(inner, "copy" + std::to_string(outer.from.sources.size()) + "_") : inner;
}

bool is_difference(const Expr& test) {
  return test->kind == Kind::comparison &&
         (test->op.relation == Relation::unequal || test->op.relation == Relation::distinct);
}

// Of `(SELECT count(*) ...) = 0`. Null for any other test.
QueryPtr rows_counted_as_none(const Expr& test) {
  if (!is_equality(test) || test->args[0]->kind != Kind::scalar || test->args[1]->number != 0) return nullptr;
  const Query& count = *test->args[0]->query;
  if (!is_one_plain_group(count) || !count.keys.empty() || !count.having.empty()) return nullptr;
  const Node& value = *count.outputs[0].value;
  return value.addition == Addition::rows && !value.filter ? make(Query{.from = count.from}) : nullptr;
}

// Each of these steps gives the queries that replace `query`, or none if it does not apply.
Queries open_condition(const Query& query, std::size_t at) {
  const Expr& condition = query.from.conditions[at];
  Query rest = query;
  rest.from.conditions.erase(rest.from.conditions.begin() + static_cast<std::ptrdiff_t>(at));
  if (condition->kind == Kind::any_of && (!condition->pure || std::ranges::any_of(condition->args, is_difference))) {
    Queries branches(condition->args.size(), rest);
    for (std::size_t i = 0; i < branches.size(); ++i) add_condition(branches[i].from.conditions, condition->args[i]);
    return branches;
  }
  if (condition->kind == Kind::exists && is_plain(*condition->query) && !has_outer_join(condition->query->from)) {
    merge_into(rest, apart_from(*condition->query, query).from);
    return {rest};
  }
  if (const QueryPtr counted = rows_counted_as_none(condition)) {
    rest.from.conditions.push_back(negation(subquery(Kind::exists, counted)));
    return {rest};
  }
  // Without its row, a lookup is NULL, and a strict comparison is not true.
  for (std::size_t side = 0; side < 2 && condition->kind == Kind::comparison && condition->op.strict; ++side) {
    const Expr& operand = condition->args[side];
    if (operand->kind != Kind::scalar || !is_plain(*operand->query) || has_outer_join(operand->query->from)) continue;
    const Query lookup = apart_from(*operand->query, query);
    Exprs args = condition->args;
    args[side] = lookup.outputs[0].value;
    merge_into(rest, lookup.from);
    rest.from.conditions.push_back(with_args(condition, std::move(args)));
    return {rest};
  }
  return {};
}

bool is_null_only_without_match(const Expr& value, const Block& side) {
  if (value->kind != Kind::column || !aliases_of(side).contains(value->alias) || has_outer_join(side)) return false;
  const Source& source = *std::ranges::find(side.sources, value->alias, &Source::alias);
  const auto is_required = [&](const Column& of) { return of.sql == value->text && of.not_null; };
  return (source.table && std::ranges::any_of(source.table->columns, is_required)) ||
         std::ranges::any_of(side.conditions, [&](const Expr& condition) {
           return condition->kind == Kind::comparison && condition->op.strict &&
                  std::ranges::any_of(condition->args,
                                      [&](const Expr& arg) { return are_alike(without_relabel(arg), value); });
         });
}

Queries open_anti_join(const Query& query, std::size_t at) {
  const Block& side = query.from.sources[at].sides[0];
  Query rest = query;
  const auto test = std::ranges::find_if(rest.from.conditions, [&](const Expr& condition) {
    return condition->kind == Kind::is_null && is_null_only_without_match(condition->args[0], side);
  });
  if (test == rest.from.conditions.end()) return {};
  rest.from.conditions.erase(test);
  rest.from.sources.erase(rest.from.sources.begin() + static_cast<std::ptrdiff_t>(at));
  const Aliases missing = aliases_of(side);
  rest = Rewrite{.on_expr = [&](const Expr& expr) {
    return expr->kind == Kind::column && missing.contains(expr->alias) ? null_of(expr->type) : nullptr;
  }}(std::move(rest));
  rest.from.conditions.push_back(negation(subquery(Kind::exists, make(Query{.from = side}))));
  return {rest};
}

Queries lift_having(const Query& query, std::size_t at) {
  Query lifted = query;
  Source& source = lifted.from.sources[at];
  Query group = *source.query;
  const Aliases own = aliases_of(group.from);
  const Rewrite from_outside{.on_expr = [&](const Expr& expr) -> Expr {
    const Aliases read = free_aliases(expr);
    const bool is_key = std::ranges::any_of(group.keys, [&](const Expr& key) { return are_alike(key, expr); });
    if (expr->query && !overlap(read, own)) return expr;
    if (!is_key && !(expr->kind == Kind::column && own.contains(expr->alias)) && expr->kind != Kind::aggregate)
      return nullptr;
    const auto same_value =
        std::ranges::find_if(group.outputs, [&](const Output& output) { return are_alike(output.value, expr); });
    return column_of(source.alias, same_value == group.outputs.end() ? add_output(group, expr) : *same_value);
  }};
  for (const Expr& condition : std::exchange(group.having, {})) {
    // There it would be hard to tell whose aggregates are whose.
    const auto has_own_measure = [&](const Node& node) {
      return node.query && contains(*node.query, Kind::aggregate) && overlap(free_aliases(*node.query), own);
    };
    if (has_node(condition, has_own_measure)) return {};
    lifted.from.conditions.push_back(from_outside(condition));
  }
  source.query = make(std::move(group));
  return {lifted};
}

Queries open_difference(Query query, std::size_t at) {
  Query difference = *query.from.sources[at].query;
  const QueryPtr last = difference.branches.back();
  difference.branches.pop_back();
  query.from.sources[at].query = difference.branches.size() == 1 ? difference.branches[0] : make(difference);
  const Exprs kept = columns_of(query.from.sources[at]);
  Query taken = wrap(last, query.from.sources[at].alias + "_taken");
  for (std::size_t i = 0; i < kept.size(); ++i) {
    const Output& own = difference.outputs[i];
    if (kept[i]->text != own.name || !kept[i]->type->same_as(*own.value->type) ||
        !taken.outputs[i].value->type->same_as(*own.value->type))
      return {};
    taken.from.conditions.push_back(same(taken.outputs[i].value, kept[i]));
  }
  query.from.conditions.push_back(negation(subquery(Kind::exists, make(std::move(taken)))));
  return {query};
}

Queries open_source(const Query& query, std::size_t at) {
  const Source& source = query.from.sources[at];
  if (source.kind == From::optional) return open_anti_join(query, at);
  if (!source.query) return {};
  if (is_one_plain_group(*source.query) && !source.query->having.empty()) return lift_having(query, at);
  if (source.query->form == Form::except && !source.query->all) return open_difference(query, at);
  // A group above would count the duplicates, but this query has none.
  Queries opened;
  for (const QueryPtr& branch : source.query->form == Form::union_of ? source.query->branches : std::vector<QueryPtr>())
    opened.emplace_back(query).from.sources[at].query = branch;
  if (Query plain = *source.query; plain.form == Form::select && (plain.distinct || !plain.order.empty()) &&
                                   !is_limited(plain) && plain.distinct_on.empty()) {
    plain.distinct = false;
    plain.order.clear();
    opened.emplace_back(query).from.sources[at].query = make(std::move(plain));
  }
  return opened;
}

Queries open_once(const Query& query) {
  for (std::size_t at = 0; at < query.from.sources.size(); ++at) {
    if (Queries opened = open_source(query, at); !opened.empty()) return opened;
  }
  for (std::size_t at = 0; at < query.from.conditions.size(); ++at) {
    if (Queries opened = open_condition(query, at); !opened.empty()) return opened;
  }
  return {};
}

std::string obstacle_in(const Query& query) {
  if (query.form == Form::recursion) return "recursion";
  if (query.form != Form::select)
    return query.form == Form::except ? "EXCEPT" : query.form == Form::intersect ? "INTERSECT" : "too many unions";
  if (query.grouped) return query.keys.empty() ? "an aggregate" : "GROUP BY";
  if (!windows_of(query).empty()) return "a window function";
  if (is_limited(query)) return "LIMIT or OFFSET";
  return query.distinct_on.empty() ? "a set-returning function in a select list" : "DISTINCT ON";
}

}  // namespace

std::vector<Query> as_joins(const Query& query) {
  Queries joins;
  for (Queries left{query}; !left.empty();) {
    Query next = flatten(std::move(left.back()));
    left.pop_back();
    const Queries opened = open_once(next);
    if (opened.empty() || (opened.size() > 1 && joins.size() + left.size() + opened.size() > max_joins)) {
      joins.push_back(std::move(next));
    } else {
      left.insert(left.end(), opened.rbegin(), opened.rend());
    }
  }
  return joins;
}

bool has_distinct_rows(const Query& join) {
  ColumnNames known;
  for (const Output& output : join.outputs) {
    if (output.value->kind == Kind::column) known.insert(name_of(output.value));
  }
  const auto is_determined = [&](const Source& source) {
    return source.table && source.table->key_is_unique &&
           std::ranges::all_of(source.table->columns, [&](const Column& of) {
             return !of.in_key || known.contains({source.alias, of.sql});
           });
  };
  for (std::size_t before = 0; std::exchange(before, known.size()) < known.size();) {
    for (const Source& source : join.from.sources) {
      if (!is_determined(source)) continue;
      for (const Column& of : source.table->columns) known.insert({source.alias, of.sql});
    }
    for (const Expr& condition : join.from.conditions) {
      const auto is_plain_side = [&](const Expr& side) {
        return side->kind == Kind::column && condition->op.agrees_with(side->type->equality);
      };
      if (!is_equality(condition) || !std::ranges::all_of(condition->args, is_plain_side)) continue;
      const std::array sides{name_of(condition->args[0]), name_of(condition->args[1])};
      if (known.contains(sides[0]) || known.contains(sides[1])) known.insert(sides.begin(), sides.end());
    }
  }
  return std::ranges::all_of(join.from.sources, is_determined);
}

std::string obstacle_in(const Block& block) {
  for (const Source& source : block.sources) {
    if (!source.sides.empty()) return "an outer join";
    if (source.query) return obstacle_in(*source.query);
    if (source.call && has_subquery(source.call)) return "a subquery in a function's arguments";
  }
  for (const Expr& condition : block.conditions) {
    if (!has_subquery(condition)) continue;
    if (contains(condition, Kind::aggregate)) return "an aggregate";
    return condition->kind == Kind::negation && condition->args[0]->kind == Kind::exists
               ? "negation (NOT EXISTS, NOT IN, ALL or EXCEPT)"
               : "a subquery inside an expression";
  }
  return "";
}

}  // namespace icsimp::logic
