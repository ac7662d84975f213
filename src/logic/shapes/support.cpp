#include "logic/shapes/support.h"

#include <algorithm>
#include <utility>

#include "logic/ir/traverse.h"
#include "logic/shapes/joins.h"

namespace icsimp::logic {
namespace {

Expr has_no_row(const Block& block) { return negation(subquery(Kind::exists, make(Query{.from = block}))); }

Expr context_of(Exprs values, std::size_t left_out) {
  values.erase(values.begin() + static_cast<std::ptrdiff_t>(left_out));
  return text_of_row(values);
}

// The two sides of the equalities that tie a support to its rows. It returns false if anything else does.
bool untie(Block& support, Exprs& inside, Exprs& outside) {
  const Aliases own = aliases_of(support);
  for (const Expr& condition : std::exchange(support.conditions, {})) {
    if (within(free_aliases(condition), own)) {
      support.conditions.push_back(condition);
      continue;
    }
    if (!is_link(condition)) return false;
    const std::size_t side = is_over(condition->args[0], own) ? 0 : 1;
    if (!is_over(condition->args[side], own) || overlap(free_aliases(condition->args[1 - side]), own)) return false;
    inside.push_back(condition->args[side]);
    outside.push_back(condition->args[1 - side]);
  }
  return free_aliases(support).empty();
}

}  // namespace

std::optional<SupportShape> support_of(const Query& join) {
  SupportShape shape{{join.from.sources}, {}};
  for (const Expr& condition : join.from.conditions) {
    const bool needs_none = condition->kind == Kind::negation && condition->args[0]->kind == Kind::exists &&
                            is_plain(*condition->args[0]->query);
    if (!needs_none) {
      shape.rows.conditions.push_back(condition);
      continue;
    }
    for (const Query& support : as_joins(*condition->args[0]->query)) {
      if (!obstacle_in(support.from).empty()) return std::nullopt;
      shape.supports.push_back(support.from);
    }
  }
  return obstacle_in(shape.rows).empty() ? std::optional(shape) : std::nullopt;
}

// Supports are joined, since a subquery for each row would need an index.
Query supported_rows(const SupportShape& shape, const Marks& marks) {
  Query alone{.from = shape.rows};
  Exprs elements;
  for (const Source& source : shape.rows.sources) {
    if (!source.table) std::ranges::copy(columns_of(source), std::back_inserter(elements));
  }
  alone.outputs = {
      {"_rows", ids_of(shape.rows)}, {"_element", text_of_row(elements)}, {"_support", null_of(text_type())}};
  for (Block unmarked : shape.supports) {
    unmarked.conditions.push_back(negation(has_marked_row(unmarked, marks)));
    alone.from.conditions.push_back(has_no_row(with_own_aliases(Query{.from = unmarked}, "unmarked").from));
  }
  std::vector<QueryPtr> branches{make(alone)};
  for (const Block& support : shape.supports) {
    const Expr is_marked = has_marked_row(support, marks);
    if (is_truth(is_marked, false)) continue;
    Query joined = alone;
    joined.outputs.back().value = ids_of(support);
    std::ranges::copy(support.sources, std::back_inserter(joined.from.sources));
    std::ranges::copy(support.conditions, std::back_inserter(joined.from.conditions));
    joined.from.conditions.push_back(is_marked);
    branches.push_back(make(std::move(joined)));
  }
  return *union_all(std::move(branches));
}

std::vector<ReferenceShape> references_in(const SupportShape& shape) {
  Block broken = shape.rows;
  for (const Block& support : shape.supports) broken.conditions.push_back(has_no_row(support));
  std::vector<ReferenceShape> references;
  for (Block support : shape.supports) {
    Exprs inside;
    Exprs outside;
    if (!untie(support, inside, outside) || tables_of(support).empty()) continue;
    for (std::size_t i = 0; i < inside.size(); ++i) {
      const std::optional<StoredCell> cell = cell_behind(outside[i], broken);
      if (!cell || cell->column.type->has_parts ||
          (cell->column.type->scale != Scale::none && !cell->column.type->is_exact))
        continue;
      references.push_back(
          {*cell,
           tables_of(support)[0],
           {.outputs = {{"_id", cell->id}, {"_context", context_of(outside, i)}, {"_value", as_text(outside[i])}},
            .from = broken},
           {.outputs = {{"_context", context_of(inside, i)}, {"_value", as_text(inside[i])}}, .from = support}});
    }
  }
  return references;
}

}  // namespace icsimp::logic
