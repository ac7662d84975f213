#include "logic/shapes/quota.h"

#include <algorithm>

#include "logic/ir/measures.h"
#include "logic/ir/order.h"
#include "logic/normalise/prune.h"
#include "logic/shapes/joins.h"

namespace icsimp::logic {
namespace {

bool has_default_of_zero(const Expr& value) {
  if (&without_wrapping(value) == &value) return false;
  return (value->wrapping && value->wrapping->is_zero_for_null) || has_default_of_zero(operands_of(value)[0]);
}

Expr count_of_rows() {
  Node count = *aggregate("count(*)", {}, bigint_type());
  count.addition = Addition::rows;
  return make(std::move(count));
}

// row_number() passes a bound exactly where its partition's count does.
std::optional<Query> window_as_group(const Query& query, const Output& shown, Relation relation) {
  const Expr& window = shown.value;
  if (window->kind != Kind::window || windows_of(query).size() != 1 || query.grouped || is_limited(query) ||
      !query.distinct_on.empty())
    return std::nullopt;
  const bool counts_partition = window->addition == Addition::rows && !window->filter &&
                                window->window->order.empty() && window->window->frame == Frame();
  if (!counts_partition &&
      !(window->numbers_rows && (relation == Relation::greater || relation == Relation::greater_equal)))
    return std::nullopt;
  Query group{.outputs = {{shown.name, count_of_rows()}}, .from = query.from, .grouped = true};
  group.keys.assign(window->args.begin(),
                    window->args.begin() + static_cast<std::ptrdiff_t>(window->window->partition_keys));
  if (group.keys.empty()) group.keys = {truth(true)};
  return group;
}

class QuotaFinder {
 public:
  explicit QuotaFinder(const Query& join) : outer_(prune(Query{.from = join.from})), measures_(outer_) {}

  std::optional<QuotaShape> find() {
    Exprs& conditions = outer_.from.conditions;
    const auto has_measure = [&](const Expr& part) { return measures_.occurs_in(part); };
    const auto test = std::ranges::find_if(conditions, has_measure);
    if (test == conditions.end() || (*test)->kind != Kind::comparison ||
        std::ranges::count_if(conditions, has_measure) > 1)
      return std::nullopt;
    const Expr comparison = *test;
    conditions.erase(test);
    const std::size_t side = has_measure(comparison->args[0]) ? 0 : 1;
    const Expr& bound = comparison->args[1 - side];
    shape_.violated_if = side == 0 ? comparison->op.relation : mirrored(comparison->op.relation);
    if (comparison->op.relation == Relation::distinct) shape_.violated_if = Relation::unequal;
    if (!bound->pure || has_measure(bound) || bound->type->scale != Scale::number ||
        shape_.violated_if == Relation::equal || shape_.violated_if == Relation::other) {
      return std::nullopt;
    }
    Exprs args = comparison->args;
    args[side] = with_subquery_as_source(args[side]);
    shape_.is_violated = with_args(comparison, args);
    return describe(args[side], bound) ? std::optional(std::move(shape_)) : std::nullopt;
  }

 private:
  Expr with_subquery_as_source(const Expr& measure) {
    const Expr& core = without_wrapping(measure);
    if (core->kind != Kind::scalar || !is_one_plain_group(*core->query) || !core->query->keys.empty()) return measure;
    outer_.from.sources.push_back(subquery_source("_total", core->query));
    return Rewrite{.on_expr = [&](const Expr& expr) {
      return expr == core ? column_of("_total", core->query->outputs[0]) : nullptr;
    }}(measure);
  }

  // The other sources must be plain tables, so that the group's violation lasts while their rows do.
  std::optional<Block> guards_beside(const Source* totals) {
    Block guards{{}, outer_.from.conditions};
    for (const Source& source : outer_.from.sources) {
      const bool holds_totals = source.kind == From::optional && source.sides[0].sources.size() == 1 &&
                                source.sides[0].sources.data() == totals;
      is_optional_ = is_optional_ || holds_totals;
      if (holds_totals && std::ranges::any_of(source.sides[0].conditions, [&](const Expr& part) {
            return !part->pure || measures_.occurs_in(part);
          }))
        return std::nullopt;
      if (&source != totals && !holds_totals) guards.sources.push_back(source);
    }
    return obstacle_in(guards).empty() ? std::optional(guards) : std::nullopt;
  }

  // Across a LEFT JOIN, a padded row must add nothing.
  bool take_members(const Query& group, const Expr& total) {
    shape_.members = group.from;
    shape_.is_padded = !group.from.sources.empty() && group.from.sources.back().kind == From::optional;
    if (!shape_.is_padded) return obstacle_in(group.from).empty();
    shape_.members = group.from.sources.back().sides[0];
    padded_ = group.from;
    padded_.sources.pop_back();
    const Aliases joined = aliases_of(shape_.members);
    const Expr argument = total->addition == Addition::rows ? nullptr : without_relabel(total->args.back());
    return argument && argument->kind == Kind::column && joined.contains(argument->alias) &&
           obstacle_in(padded_).empty() && obstacle_in(shape_.members).empty() &&
           !overlap(free_aliases(all_of(group.keys)), joined) &&
           !overlap(free_aliases(all_of(group.from.conditions)), joined);
  }

  [[nodiscard]] Expr weight_in(const Expr& total) const {
    Expr weight = total->addition == Addition::values ? cast(total->args.back(), numeric_type()) : bigint(1);
    if (total->addition == Addition::values_present) weight = only_if(negation(is_null(total->args.back())), weight);
    if (total->filter) weight = only_if(total->args[*total->filter], weight);
    // A row that adds nothing may still be what keeps its group there.
    return shape_.is_null_when_empty || shape_.is_padded ? weight
                                                         : opaque("COALESCE({0}, 0)", {weight}, numeric_type());
  }

  bool describe(const Expr& measure, const Expr& bound) {
    const Expr& shown = without_wrapping(measure);
    const std::vector<Source*> sources = leaves_of(outer_.from);
    const auto found = std::ranges::find(sources, shown->alias, &Source::alias);
    if (shown->kind != Kind::column || found == sources.end() || !(*found)->query ||
        (*found)->query->form != Form::select)
      return false;
    Source& source = **found;
    Query group = *source.query;
    if (group.outputs.size() == 1) group = window_as_group(group, group.outputs[0], shape_.violated_if).value_or(group);
    const Expr output = std::ranges::find(group.outputs, shown->text, &Output::name)->value;
    const Expr& total = without_wrapping(output);
    const std::optional<Block> guards = guards_beside(&source);
    if (!is_one_plain_group(group) || !group.having.empty() || total->kind != Kind::aggregate ||
        total->addition == Addition::none || total->addition == Addition::mean || !guards ||
        !take_members(group, total) || !std::ranges::all_of(group.keys, &Node::pure)) {
      return false;
    }
    const bool is_zero_outside = has_default_of_zero(measure);
    shape_.is_null_when_empty = total->addition == Addition::values && !is_zero_outside && !has_default_of_zero(output);
    shape_.goes_with_its_rows = !group.keys.empty() && !(is_optional_ && is_zero_outside);
    shape_.only_falls = total->addition != Addition::values &&
                        (shape_.violated_if == Relation::greater || shape_.violated_if == Relation::greater_equal);
    shape_.alias = source.alias;
    const Expr units = listed(opaque("({0} || '=' || {1}::text)", {ids_of(group.from), weight_in(total)}, text_type()));
    const Expr one_row =
        aggregate(R"(CASE WHEN min({0} COLLATE "C") = max({0} COLLATE "C") THEN min({0} COLLATE "C") END)",
                  {ids_of(padded_)}, text_type());
    outer_.outputs = {
        {"_guards", ids_of(*guards)},
        {"_units", column_of(source.alias, add_output(group, units))},
        {"_bound", cast(cast(bound, numeric_type()), text_type())},
        {"_padded", shape_.is_padded ? column_of(source.alias, add_output(group, one_row)) : null_of(text_type())}};
    source.query = make(std::move(group));
    shape_.groups = outer_;
    return true;
  }

  Query outer_;
  Measures measures_;
  QuotaShape shape_;
  Block padded_;
  bool is_optional_ = false;
};

}  // namespace

std::optional<QuotaShape> quota_of(const Query& join) { return QuotaFinder(join).find(); }

Query groups_at_stake(const QuotaShape& shape, const Marks& marks) {
  Query groups = shape.groups;
  Exprs reasons{shape.is_violated};
  for (Source* source : leaves_of(groups.from)) {
    if (shape.only_falls || source->alias != shape.alias) continue;
    Query group = *source->query;
    const Expr is_marked = aggregate("bool_or({0})", {has_marked_row(shape.members, marks)}, boolean_type());
    reasons.push_back(column_of(source->alias, add_output(group, is_marked)));
    source->query = make(std::move(group));
  }
  groups.from.conditions.push_back(any_of(reasons));
  return groups;
}

}  // namespace icsimp::logic
