#include "logic/emit/self_join.h"

#include <algorithm>
#include <utility>

#include "logic/emit/print_sql.h"
#include "logic/ir/order.h"
#include "logic/ir/traverse.h"
#include "logic/normalise/flatten.h"
#include "logic/normalise/guards.h"
#include "logic/normalise/prune.h"
#include "logic/normalise/quantifiers.h"

namespace icsimp::logic {
namespace {

using Link = SelfJoin::Link;

// Each one doubles the number of sorts.
constexpr std::size_t max_differences = 5;
constexpr ObjectId default_collation = 100;

const std::string& base_of(const Type& type) { return type.base_sql.empty() ? type.sql : type.base_sql; }

// Whether one column that holds the values of both types sorts them as `op` compares them. A union chooses its
// collation as an operator does. It casts a date to a timestamp, though, which the operator need not.
bool sorts_alike(const Operator& op, const Type& one, const Type& other) {
  if (op.family == 0 || op.family != one.equality.family || op.family != other.equality.family) return false;
  if (one.collation != other.collation && one.collation != default_collation && other.collation != default_collation)
    return false;
  return base_of(one) == base_of(other) || (one.is_exact && other.is_exact) || (one.is_float && other.is_float);
}

// The opposite of IS DISTINCT FROM is not `=`, which lets no NULL pass.
Relation opposite_of(Relation relation) {
  return relation == Relation::other || relation == Relation::distinct ? Relation::other : negated(relation);
}

// x = y OR (x IS NULL AND y IS NULL)
bool is_equal_or_both_null(const Expr& equal, const Expr& nulls) {
  if (!is_equality(equal) || nulls->kind != Kind::all_of) return false;
  ExprSet tested;
  for (const Expr& test : nulls->args) {
    if (test->kind != Kind::is_null) return false;
    tested.insert(without_relabel(test->args[0]));
  }
  return tested.size() == 2 &&
         std::ranges::all_of(equal->args, [&](const Expr& arg) { return tested.contains(without_relabel(arg)); });
}

// The equality in IS DISTINCT FROM, where that is spelled out for a type such as citext. Null for anything else.
Expr spelled_distinction(const Expr& test) {
  const auto equal = std::ranges::find_if(test->args, is_equality);
  if (test->kind != Kind::opaque || equal == test->args.end()) return nullptr;
  const Exprs parts{(*equal)->args[0], (*equal)->args[1], *equal};
  for (const char* format :
       {"COALESCE(NOT {2}, num_nulls({0}, {1}) = 1)", "COALESCE((NOT {2}), (num_nulls({0}, {1}) = 1))"}) {
    if (to_sql(test) == to_sql(opaque(format, parts))) return *equal;
  }
  return nullptr;
}

// Its operands are still in the order in which they were written.
std::optional<Link> as_link(const Expr& condition) {
  if (condition->kind == Kind::negation) {
    const Expr& negated = condition->args[0];
    // The other forms may be NULL in place of false.
    const bool is_exact = negated->kind == Kind::comparison || negated->kind == Kind::opaque;
    std::optional<Link> link = is_exact ? as_link(negated) : std::nullopt;
    if (link) link->relation = opposite_of(link->relation);
    return link;
  }
  if (condition->kind == Kind::any_of && condition->args.size() == 2) {
    const std::size_t at = is_equality(condition->args[0]) ? 0 : 1;
    if (!is_equal_or_both_null(condition->args[at], condition->args[1 - at])) return std::nullopt;
    std::optional<Link> link = as_link(condition->args[at]);
    if (link) link->is_strict = false;
    return link;
  }
  if (const Expr equal = spelled_distinction(condition); equal && as_link(equal))
    return Link{equal->args[0], equal->args[1], Relation::unequal, false};
  if (condition->kind != Kind::comparison && condition->kind != Kind::same) return std::nullopt;
  const Operator& op = condition->op;
  const Exprs& args = condition->args;
  if (!sorts_alike(op, *args[0]->type, *args[1]->type)) return std::nullopt;
  if (op.relation == Relation::distinct) return Link{args[0], args[1], Relation::unequal, false};
  if (!op.strict) return std::nullopt;
  return Link{args[0], args[1], op.relation, condition->kind == Kind::comparison};
}

bool add_link(SelfJoin& join, const Expr& condition) {
  std::optional<Link> link = as_link(condition);
  if (!link || link->relation == Relation::other) return false;
  link->condition = condition;
  if (!is_over(link->first, {join.first.source.alias})) {
    std::swap(link->first, link->second);
    link->relation = mirrored(link->relation);
  }
  if (!is_over(link->first, {join.first.source.alias}) || !is_over(link->second, {join.second.source.alias}))
    return false;
  if (link->relation == Relation::equal || link->relation == Relation::unequal) {
    (link->relation == Relation::equal ? join.keys : join.differences).push_back(*link);
    return join.differences.size() <= max_differences;
  }
  return !std::exchange(join.order, link);
}

bool add_conjunct(SelfJoin& join, const Expr& condition) {
  // Whether it raises an error could only be tried with a subquery for each row.
  if (can_raise(condition) && contains(condition, Kind::exists)) return false;
  for (SelfJoin::Side* side : {&join.first, &join.second}) {
    if (!within(free_aliases(condition), {side->source.alias})) continue;
    side->conditions.push_back(condition);
    return true;
  }
  return add_link(join, condition);
}

bool joins_on_primary_key(const SelfJoin& join, Expr Link::*side) {
  const Table& table = *join.first.source.table;
  return table.key_is_unique && std::ranges::all_of(table.columns, [&](const Column& of) {
           return !of.in_key || std::ranges::any_of(join.keys, [&](const Link& key) {
             const Expr& value = without_relabel(key.*side);
             return key.is_strict && value->kind == Kind::column && value->text == of.sql &&
                    key.condition->op.agrees_with(of.type->equality);
           });
         });
}

std::optional<SelfJoin> join_of(const Source& first, const Source& second, const Exprs& conditions) {
  if (!first.table || first.table != second.table) return std::nullopt;
  SelfJoin join{{first}, {second}};
  for (const Expr& condition : conditions) {
    if (!add_conjunct(join, condition)) return std::nullopt;
  }
  if (joins_on_primary_key(join, &Link::first) || joins_on_primary_key(join, &Link::second)) return std::nullopt;
  return join;
}

std::optional<SelfJoin> semi_join_of(const Block& block, std::size_t at) {
  const Expr& test = block.conditions[at];
  if (test->kind != Kind::exists || !is_plain(*test->query) || test->query->from.sources.size() != 1)
    return std::nullopt;
  const Block& inner = test->query->from;
  Exprs conditions = block.conditions;
  conditions.erase(conditions.begin() + static_cast<std::ptrdiff_t>(at));
  conditions.insert(conditions.end(), inner.conditions.begin(), inner.conditions.end());
  std::optional<SelfJoin> join = join_of(block.sources[0], inner.sources[0], conditions);
  // With plain equalities alone, the server stops at the first partner that it looks at.
  if (!join || (join->differences.empty() && !join->order && std::ranges::all_of(join->keys, &Link::is_strict)))
    return std::nullopt;
  join->only_exists = true;
  return join;
}

// The compiler adds floats up exactly, and the view does not.
bool may_add_floats(const Query& query) {
  return has_node(query, [](const Node& node) { return node.type && node.type->is_float; }) &&
         (contains(query, Kind::aggregate) || contains(query, Kind::window));
}

void add_counted_parts(Query query, std::vector<Query>& parts) {
  if (query.form == Form::union_of && query.all) {
    for (const QueryPtr& branch : query.branches) add_counted_parts(*branch, parts);
    return;
  }
  if (is_plain(query) && std::ranges::none_of(query.order, can_raise<Expr>, &SortKey::value)) {
    query.outputs.clear();
    query.order.clear();
    const Block& from = query.from;
    if (from.sources.size() == 1 && from.sources[0].query && from.conditions.empty())
      return add_counted_parts(*from.sources[0].query, parts);
    Query normal = attach_guards(flatten(expand_quantifiers(flatten(prune(query)))));
    if (self_join_of(normal)) query = std::move(normal);
  }
  parts.push_back(std::move(query));
}

}  // namespace

std::vector<Link> SelfJoin::links() const {
  std::vector<Link> all = keys;
  all.insert(all.end(), differences.begin(), differences.end());
  if (order) all.push_back(*order);
  return all;
}

std::optional<SelfJoin> self_join_of(const Query& query) {
  if (!is_plain(query) || !query.order.empty()) return std::nullopt;
  const Block& block = query.from;
  if (block.sources.size() == 2) return join_of(block.sources[0], block.sources[1], block.conditions);
  for (std::size_t at = 0; block.sources.size() == 1 && at < block.conditions.size(); ++at) {
    if (std::optional<SelfJoin> join = semi_join_of(block, at)) return join;
  }
  return std::nullopt;
}

std::vector<Query> counted_parts(const Query& rule) {
  std::vector<Query> parts;
  add_counted_parts(rule, parts);
  if (std::ranges::any_of(parts, may_add_floats)) parts.clear();
  return parts;
}

}  // namespace icsimp::logic
