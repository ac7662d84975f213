#include "logic/shapes/agreement.h"

#include <algorithm>

#include "logic/ir/order.h"

namespace icsimp::logic {
namespace {

using Link = SelfJoin::Link;
using Part = Grouping::Part;

bool is_strict_order(Relation relation) { return relation == Relation::less || relation == Relation::greater; }

// Both sides must be alike, so that a pair's order does not matter.
std::optional<Grouping> grouping_of(const SelfJoin& join) {
  const Rewrite as_first = renaming({{join.second.source.alias, join.first.source.alias}});
  ExprSet second;
  for (const Expr& condition : join.second.conditions) second.insert(as_first(condition));
  const ExprSet first(join.first.conditions.begin(), join.first.conditions.end());
  const auto is_symmetric = [&](const Link& link) {
    return are_alike(link.first, as_first(link.second)) && link.first->type->is_ordered();
  };
  if (!std::ranges::equal(first, second, are_alike) || !std::ranges::all_of(join.links(), is_symmetric) ||
      !std::ranges::all_of(first, &Node::pure)) {
    return std::nullopt;
  }
  Grouping grouping{join.first.source, join.first.conditions};
  for (const Link& key : join.keys) grouping.keys.push_back({key.first, key.is_strict});
  return grouping;
}

// Whether any two rows of a group differ in it.
bool tells_rows_apart(const Expr& value, const Grouping& grouping) {
  const Table& table = *grouping.table.table;
  const auto is_covered = [&](const Column& of) {
    const auto is_it = [&](const Expr& part) {
      return without_relabel(part)->kind == Kind::column && without_relabel(part)->text == of.sql;
    };
    return !of.in_key || is_it(value) || std::ranges::any_of(grouping.keys, is_it, &Part::value);
  };
  return table.key_is_unique && std::ranges::all_of(table.columns, is_covered);
}

std::optional<AgreementShape> agreement_of_pairs(const SelfJoin& join) {
  const std::optional<Grouping> grouping = grouping_of(join);
  std::vector<Link> links = join.differences;
  if (join.order) links.push_back(*join.order);
  if (!grouping || links.empty() || (join.order && !is_strict_order(join.order->relation))) return std::nullopt;
  AgreementShape shape{*grouping};
  for (const Link& link : links) {
    if (tells_rows_apart(link.first, *grouping)) continue;
    if (shape.value && !are_alike(shape.value->value, link.first)) return std::nullopt;
    shape.value = Part{link.first, link.is_strict || (shape.value && shape.value->is_strict)};
  }
  return shape;
}

std::optional<AgreementShape> agreement_of_groups(const Query& join) {
  if (join.from.sources.size() != 1 || join.from.conditions.size() != 1 || !join.from.sources[0].query)
    return std::nullopt;
  const Query& group = *join.from.sources[0].query;
  const Expr& test = join.from.conditions[0];
  if (!is_one_plain_group(group) || !group.having.empty() || group.from.sources.size() != 1 ||
      !group.from.sources[0].table || test->kind != Kind::comparison || test->args[0]->kind != Kind::column ||
      !std::ranges::all_of(group.from.conditions, &Node::pure)) {
    return std::nullopt;
  }
  const auto value_of = [&](const Expr& side) {
    return side->kind == Kind::column ? std::ranges::find(group.outputs, side->text, &Output::name)->value : side;
  };
  const Expr first = value_of(test->args[0]);
  const Expr second = value_of(test->args[1]);
  const bool counts_two =
      first->counts_distinct && ((test->op.relation == Relation::greater && second->number == 1) ||
                                 (test->op.relation == Relation::greater_equal && second->number == 2));
  const bool has_two_ends = test->op.relation == Relation::unequal && first->picks_a_row && second->picks_a_row &&
                            !first->filter && !second->filter && !are_alike(first, second) &&
                            are_alike(first->args[0], second->args[0]);
  const auto is_sortable = [](const Expr& value) { return value->pure && value->type->is_ordered(); };
  if ((!counts_two && !has_two_ends) || !is_sortable(first->args[0]) || !std::ranges::all_of(group.keys, is_sortable))
    return std::nullopt;
  AgreementShape shape{{group.from.sources[0], group.from.conditions}, Part{first->args[0]}};
  for (const Expr& key : group.keys) shape.keys.push_back({key, false});
  return shape;
}

// The rows that take part, with the outputs _id, _k1, _k2 and so on, and then `more` as _v1 and on.
Query members_of(const Grouping& grouping, const std::vector<Part>& more) {
  Query members{.outputs = {{"_id", id_of(grouping.table.alias)}}, .from = {{grouping.table}, grouping.conditions}};
  for (const auto& [prefix, parts] : {std::pair{"_k", &grouping.keys}, {"_v", &more}}) {
    for (std::size_t i = 0; i < parts->size(); ++i) {
      members.outputs.push_back({prefix + std::to_string(i + 1), (*parts)[i].value});
      if ((*parts)[i].is_strict) members.from.conditions.push_back(negation(is_null((*parts)[i].value)));
    }
  }
  return members;
}

Expr rank_by(const Exprs& values, const char* last_direction = "") {
  Snippet rank = Snippet::parse("dense_rank() OVER (");
  for (std::size_t i = 0; i < values.size(); ++i) rank.add(i == 0 ? "ORDER BY " : ", ").add_hole(i);
  return opaque(rank.add(last_direction).add(")"), values, bigint_type());
}

Query grouped_by_outputs(const Query& rows, const std::string& alias, std::size_t first, std::size_t count) {
  Query groups = wrap(make(rows), alias);
  groups.outputs.erase(groups.outputs.begin(), groups.outputs.begin() + static_cast<std::ptrdiff_t>(first));
  groups.outputs.resize(count);
  groups.grouped = true;
  for (const Output& output : groups.outputs) groups.keys.push_back(output.value);
  return groups;
}

// Hashing finds the few groups that are worth sorting. It cannot find those with a NULL in their key, so they all come
// along.
QueryPtr in_doubtful_groups(const AgreementShape& shape, Query members, const Marks& marks) {
  const std::size_t width = shape.keys.size();
  Query wanted = members;
  if (marks) wanted.from.conditions.push_back(marks(shape.table));
  wanted = with_own_aliases(wanted, "wanted");
  if (shape.value) wanted = grouped_by_outputs(wanted, "_classes", 1, width + 1);
  wanted = grouped_by_outputs(wanted, "_keys", shape.value ? 0 : 1, width);
  if (!marks) wanted.having = {aggregate("count(*) > 1", {}, boolean_type())};
  Query is_wanted = wrap(make(std::move(wanted)), "_doubtful");
  Query with_null = members;
  Exprs nulls;
  for (std::size_t i = 0; i < width; ++i) {
    const Expr& key = shape.keys[i].value;
    is_wanted.from.conditions.push_back(compare(is_wanted.outputs[i].value, key->type->equality, key));
    if (!shape.keys[i].is_strict && !key->not_null) nulls.push_back(is_null(key));
  }
  members.from.conditions.push_back(subquery(Kind::exists, make(std::move(is_wanted))));
  with_null.from.conditions.push_back(any_of(nulls));
  return nulls.empty() ? make(std::move(members)) : union_all({make(std::move(members)), make(std::move(with_null))});
}

}  // namespace

std::optional<AgreementShape> agreement_of(const Query& join) {
  const std::optional<SelfJoin> pairs = self_join_of(join);
  return pairs ? agreement_of_pairs(*pairs) : agreement_of_groups(join);
}

Query disagreeing_rows(const AgreementShape& shape, const Marks& marks) {
  const Query members = members_of(shape, shape.value ? std::vector{*shape.value} : std::vector<Part>());
  Query rows = wrap(shape.keys.empty() ? make(members) : in_doubtful_groups(shape, members, marks), "_members");
  const Exprs columns = columns_of(rows.from.sources[0]);
  Exprs keys(columns.begin() + 1, columns.begin() + 1 + std::ssize(shape.keys));
  const Expr group = rank_by(keys);
  keys.push_back(shape.value ? columns.back() : opaque(R"({0} COLLATE "C")", {columns[0]}, text_type()));
  rows.outputs = {rows.outputs[0], {"_group", group}, {"_class", rank_by(keys)}};
  rows.order = {{rows.outputs[2].value}};
  return rows;
}

std::optional<OrderShape> order_of_rows(const Query& join) {
  std::vector<SelfJoin> halves;
  for (std::size_t at = 0; at < join.from.conditions.size(); ++at) {
    Query rest = join;
    rest.from.conditions.erase(rest.from.conditions.begin() + static_cast<std::ptrdiff_t>(at));
    const std::optional<SelfJoin> half =
        is_strict_order(join.from.conditions[at]->op.relation) ? self_join_of(rest) : std::nullopt;
    if (half && half->order && half->differences.empty() && grouping_of(*half)) halves.push_back(*half);
  }
  if (halves.size() != 2 || self_join_of(join)) return std::nullopt;
  const Link& first = *halves[1].order;
  const Link& second = *halves[0].order;
  return OrderShape{*grouping_of(halves[0]), first.first, second.first, first.relation != second.relation};
}

Query ranked_rows(const OrderShape& shape, const Expr& position, const Expr& value) {
  Query rows = wrap(make(members_of(shape, {{position}, {value}})), "_members");
  const Exprs columns = columns_of(rows.from.sources[0]);
  Exprs keys(columns.begin() + 1, columns.end() - 2);
  const Expr group = rank_by(keys);
  keys.push_back(*(columns.end() - 2));
  rows.outputs = {rows.outputs[0],
                  {"_group", group},
                  {"_position", rank_by(keys)},
                  {"_value", rank_by({columns.back()}, shape.rise_together ? "" : " DESC")},
                  {"_text", as_text(columns.back())}};
  rows.order = {{rows.outputs[2].value}, {rows.outputs[3].value}};
  return rows;
}

}  // namespace icsimp::logic
