#include "logic/shortcuts/summed_group.h"

#include <algorithm>

#include "logic/ir/traverse.h"

namespace icsimp::logic {
namespace {

// All integers are kept as bigint, so that a key of another width finds them.
Expr as_kept(const Expr& key) { return is_integer(key) ? as_bigint(key) : key; }

bool can_stand_for(const Expr& given, const Expr& key) {
  const Type& one = *given->type;
  const Type& other = *key->type;
  if (is_integer(given) && is_integer(key)) return true;
  const bool is_stored_alike =
      one.id == other.id || (one.equality.left_type != 0 && one.equality.left_type == other.equality.left_type);
  // A composite type can gain a field, and so change its hashes, without a lock on the table.
  return is_stored_alike && one.collation == other.collation && !other.has_parts && other.equality.hash_family != 0;
}

// Any backend must get the same for a row, at any time.
bool is_lasting(const Expr& expr) {
  return expr->pure && !has_node(expr, [](const Node& node) {
           return node.is_unstable() || node.may_be_redefined || (node.type->has_parts && !node.type->is_built_in()) ||
                  node.kind == Kind::parameter;
         });
}

std::vector<int> column_numbers_in(const Expr& expr, const Table& table) {
  std::vector<int> numbers;
  Visit{.on_expr = [&](const Expr& part) {
    if (part->kind == Kind::column) {
      const auto column = std::ranges::find(table.columns, part->text, &Column::sql);
      numbers.push_back(column == table.columns.end() ? 0 : column->number);
    }
    return true;
  }}(expr);
  return numbers;
}

}  // namespace

void require_summed(bool is_met) {
  if (!is_met) throw NotSummed();
}

SummedGroup::SummedGroup(const Block& block, const Source& table, const GivenValues& given, std::size_t first_parameter,
                         bool may_have_bound)
    : table_(table), first_parameter_(first_parameter) {
  for (const Expr& condition : block.conditions) {
    if (is_over(condition, {table.alias}) && is_lasting(condition)) {
      conditions_.push_back(condition);
    } else if (!free_aliases(condition).contains(table.alias) || add_link(condition, given)) {
      others_.push_back(condition);
    } else {
      require_summed(may_have_bound && add_bound(condition));
    }
  }
}

std::optional<std::size_t> SummedGroup::own_side(const Expr& comparison) const {
  for (std::size_t side = 0; side < 2 && comparison->pure; ++side) {
    const Expr& own = without_relabel(comparison->args[side]);
    if (is_over(own, {table_.alias}) && is_lasting(own) && comparison->op.agrees_with(own->type->equality) &&
        !free_aliases(comparison->args[1 - side]).contains(table_.alias)) {
      return side;
    }
  }
  return std::nullopt;
}

bool SummedGroup::add_link(const Expr& condition, const GivenValues& given) {
  const std::optional<std::size_t> side = is_link(condition) ? own_side(condition) : std::nullopt;
  if (!side) return false;
  const Expr& own = without_relabel(condition->args[*side]);
  const Expr value = given.of(own);
  if (!value || !can_stand_for(value, own)) return false;
  if (is_key(own)) return true;
  // In one order, which no rename alters. So probes that list the parts otherwise share a summary.
  const auto columns_in = [&](const Expr& part) { return column_numbers_in(part, *table_.table); };
  const auto place = std::ranges::lower_bound(key_, columns_in(own), {}, columns_in);
  if (place != key_.end() && columns_in(*place) == columns_in(own)) return false;
  given_.insert(given_.begin() + (place - key_.begin()), value);
  key_.insert(place, own);
  return true;
}

bool SummedGroup::add_bound(const Expr& condition) {
  const auto side = condition->kind == Kind::comparison && !bound_ ? own_side(condition) : std::nullopt;
  if (!side) return false;
  const Relation relation = *side == 0 ? condition->op.relation : mirrored(condition->op.relation);
  if (relation != Relation::less && relation != Relation::less_equal) return false;
  conditions_.push_back(negation(is_null(condition->args[*side])));
  bound_ = condition;
  bounding_value_ = condition->args[1 - *side];
  return true;
}

SummedGroup::Figures SummedGroup::figures_of(const Expr& function) {
  require_summed(function->addition != Addition::none);
  Expr value = cast(bigint(1), bigint_type());
  if (function->addition == Addition::values_present) {
    value = only_if(negation(is_null(function->args.back())), value);
  } else if (function->addition != Addition::rows) {
    // As the server's sum() has it.
    const Expr& added = function->args.back();
    value = is_integer(added) && added->type->width < 8 ? as_bigint(added) : cast(added, numeric_type());
  }
  if (function->filter) value = only_if(function->args[*function->filter], value);
  require_summed(is_lasting(value) && within(free_aliases(value), {table_.alias}));
  if (function->addition == Addition::rows && !function->filter) return {value, rows(), nullptr};

  auto known = std::ranges::find_if(values_, [&](const Expr& other) { return are_alike(other, value); });
  if (known == values_.end()) known = values_.insert(known, value);
  const std::size_t first = first_parameter_ + 1 + 2 * static_cast<std::size_t>(known - values_.begin());
  return {value, parameter(first, bigint_type()), parameter(first + 1, value->type)};
}

Expr SummedGroup::is_there() const { return opaque("({0} > 0)", {rows()}); }

bool SummedGroup::is_key(const Expr& value) const {
  return std::ranges::any_of(key_, [&](const Expr& part) { return are_alike(part, value); });
}

Expr SummedGroup::stand_in(std::size_t part) const {
  const TypePtr& type = key_[part]->type;
  if (given_[part]->type->same_as(*type)) return given_[part];
  // A stored value need not pass its domain's checks.
  const std::string& name = type->base_sql.empty() ? type->sql : type->base_sql;
  return only_if(is_there(), opaque(Snippet::parse("({0})::").add(name), {given_[part]}, type));
}

Rewrite SummedGroup::with_key(Exprs values) const {
  return {.on_expr = [this, values = std::move(values)](const Expr& expr) -> Expr {
    for (std::size_t i = 0; i < key_.size(); ++i) {
      if (are_alike(key_[i], expr)) return values[i];
    }
    return nullptr;
  }};
}

Rewrite SummedGroup::with_stand_ins() const {
  Exprs values;
  for (std::size_t i = 0; i < key_.size(); ++i) values.push_back(stand_in(i));
  return with_key(std::move(values));
}

Summary SummedGroup::summary() const {
  const Rewrite on_row = renaming({{table_.alias, changed_row}});
  Summary summary{table_.table};
  for (const Expr& condition : conditions_) summary.conditions.push_back(on_row(condition));
  for (const Expr& part : key_) summary.key.push_back(on_row(as_kept(part)));
  for (const Expr& value : values_) summary.values.push_back(on_row(value));
  return summary;
}

Exprs SummedGroup::given_key() const {
  Exprs key;
  for (const Expr& part : given_) key.push_back(as_kept(part));
  return key;
}

Expr result_of(const Expr& function, const Expr& count, const Expr& sum) {
  if (function->addition == Addition::values) return sum;
  if (function->addition != Addition::mean) return count;
  return opaque("(({0})::numeric / ({1})::numeric)", {sum, count}, numeric_type());
}

}  // namespace icsimp::logic
