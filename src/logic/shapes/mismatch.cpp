#include "logic/shapes/mismatch.h"

#include "logic/ir/traverse.h"

namespace icsimp::logic {
namespace {

std::optional<MismatchShape> mismatch_at(Block block, std::size_t at, std::size_t side) {
  const Expr test = block.conditions[at];
  const Expr& wanted = test->args[1 - side];
  const std::optional<StoredCell> cell = cell_behind(test->args[side], block);
  const std::optional<StoredCell> other = cell_behind(wanted, block);
  if (!cell || (other && side == 1)) return std::nullopt;
  // That a joined row has some value is no sign that its own is wrong.
  const bool is_constant = wanted->pure && free_aliases(wanted).empty();
  if (is_constant && tables_of(block).size() > 1) return std::nullopt;
  ColumnNames read;
  collect_columns(wanted, read);
  if (!other && read.contains(name_of(without_wrapping(test->args[side])))) return std::nullopt;

  const Expr other_id = other ? other->id : null_of(text_type());
  MismatchShape shape{*cell,
                      other,
                      wanted,
                      {.outputs = {{"_id", cell->id},
                                   {"_value", as_text(test->args[side])},
                                   {"_other", other_id},
                                   {"_wanted", as_text(wanted)}},
                       .from = block},
                      {.outputs = {{"_id", cell->id}, {"_other", other_id}}, .from = block}};
  shape.matches.from.conditions[at] = negation(test);
  return shape;
}

}  // namespace

std::vector<MismatchShape> mismatches_in(const Query& join) {
  std::vector<MismatchShape> found;
  for (std::size_t at = 0; at < join.from.conditions.size(); ++at) {
    const Node& test = *join.from.conditions[at];
    const bool differs = test.kind == Kind::comparison &&
                         (test.op.relation == Relation::unequal || test.op.relation == Relation::distinct);
    for (std::size_t side = 0; differs && side < 2; ++side) {
      if (std::optional<MismatchShape> shape = mismatch_at(join.from, at, side)) found.push_back(std::move(*shape));
    }
  }
  return found;
}

}  // namespace icsimp::logic
