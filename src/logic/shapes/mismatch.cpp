#include "logic/shapes/mismatch.h"

#include "logic/ir/traverse.h"

namespace icsimp::logic {
namespace {

// A wider one allows a difference, and does not just excuse rounding.
constexpr double max_tolerance = 1;

// The two values that a test wants equal: a <> b, a - b <> 0 or abs(a - b) > 0.01. Empty if it is no such test.
Exprs values_compared_by(const Node& test) {
  if (test.kind != Kind::comparison) return {};
  const bool differs = test.op.relation == Relation::unequal || test.op.relation == Relation::distinct;
  for (std::size_t side = 0; side < 2; ++side) {
    const std::optional<double> bound = test.args[1 - side]->number;
    const Relation relation = side == 0 ? test.op.relation : mirrored(test.op.relation);
    const Expr& size = without_wrapping(test.args[side]);
    const Expr& core = size->is_magnitude ? without_wrapping(size->args[0]) : size;
    const bool is_tolerance = size->is_magnitude && bound >= 0 && bound <= max_tolerance &&
                              (relation == Relation::greater || relation == Relation::greater_equal);
    if (core->operation == Operation::subtract && (is_tolerance || (differs && bound == 0))) return core->args;
  }
  return differs ? test.args : Exprs();
}

std::optional<MismatchShape> mismatch_at(Block block, std::size_t at, const Exprs& values, std::size_t side) {
  const Expr& wanted = values[1 - side];
  const std::optional<StoredCell> cell = cell_behind(values[side], block);
  const std::optional<StoredCell> other = cell_behind(wanted, block);
  if (!cell || (other && side == 1)) return std::nullopt;
  if (other && cell->column.type->scale == Scale::time && cell->column.type->id != other->column.type->id)
    return std::nullopt;
  // That a joined row has some value is no sign that its own is wrong.
  const bool is_constant = wanted->pure && free_aliases(wanted).empty();
  if (is_constant && tables_of(block).size() > 1) return std::nullopt;
  ColumnNames read;
  collect_columns(wanted, read);
  if (!other && read.contains(name_of(without_wrapping(values[side])))) return std::nullopt;

  // What a time means may depend on the rule's time zone.
  const bool is_time = !other && cell->column.type->scale == Scale::time;
  const Expr other_id = other ? other->id : null_of(text_type());
  MismatchShape shape{*cell,
                      other,
                      wanted,
                      {.outputs = {{"_id", cell->id},
                                   {"_value", as_text(values[side])},
                                   {"_other", other_id},
                                   {"_wanted", as_text(is_time ? cast(wanted, cell->column.type) : wanted)}},
                       .from = block},
                      {.outputs = {{"_id", cell->id}, {"_other", other_id}}, .from = block}};
  shape.matches.from.conditions[at] = negation(block.conditions[at]);
  return shape;
}

}  // namespace

std::vector<MismatchShape> mismatches_in(const Query& join) {
  std::vector<MismatchShape> found;
  for (std::size_t at = 0; at < join.from.conditions.size(); ++at) {
    const Exprs values = values_compared_by(*join.from.conditions[at]);
    for (std::size_t side = 0; side < values.size(); ++side) {
      if (std::optional<MismatchShape> shape = mismatch_at(join.from, at, values, side))
        found.push_back(std::move(*shape));
    }
  }
  return found;
}

}  // namespace icsimp::logic
