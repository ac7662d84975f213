#include "logic/normalise/full_joins.h"

#include <algorithm>

#include "logic/ir/traverse.h"

namespace icsimp::logic {
namespace {

// Each doubles the variants of its own query, and so the work on all that is inside it.
constexpr std::size_t max_nested_full_joins = 6;

std::size_t full_joins_of(const Block& block) {
  std::size_t count = 0;
  for (const Source& source : block.sources) {
    if (source.kind == From::full) ++count;
    for (const Block& side : source.sides) count += full_joins_of(side);
  }
  return count;
}

// The most that a query and a chain of its subqueries have between them.
std::size_t nested_full_joins(const Query& query) {
  std::size_t open = 0;
  std::size_t most = 0;
  Rewrite{.enter = [&](const Query& level) { most = std::max(most, open += full_joins_of(level.from)); },
          .leave = [&](const Query& level) { open -= full_joins_of(level.from); }}(query);
  return most;
}

// Returns the optional side of the LEFT JOIN that takes the place of `full`.
Block& keep_side(Block& block, std::vector<Source>::iterator full, std::size_t kept) {
  const Block preserved = full->sides[kept];
  Block other = full->sides[1 - kept];
  add_condition(other.conditions, full->call);
  *full = optional_source(std::move(other));
  block.conditions.insert(block.conditions.begin(), preserved.conditions.begin(), preserved.conditions.end());
  const auto first = block.sources.insert(full, preserved.sources.begin(), preserved.sources.end());
  return first[std::ssize(preserved.sources)].sides[0];
}

bool replace_full_join(Block& block, std::size_t kept) {
  for (auto source = block.sources.begin(); source != block.sources.end(); ++source) {
    if (source->kind == From::optional && replace_full_join(source->sides[0], kept)) return true;
    if (source->kind != From::full) continue;
    keep_side(block, source, kept);
    return true;
  }
  return false;
}

}  // namespace

std::vector<Query> without_full_joins(const Query& query) {
  if (full_joins_of(query.from) > 0 && nested_full_joins(query) > max_nested_full_joins) return {};
  std::vector<Query> variants{query};
  for (std::size_t at = 0; at < variants.size();) {
    Query mirror = variants[at];
    if (!replace_full_join(variants[at].from, 0)) {
      ++at;
      continue;
    }
    replace_full_join(mirror.from, 1);
    variants.push_back(std::move(mirror));
  }
  return variants;
}

QueryPtr split_full_join(const Query& query) {
  const auto position = std::ranges::find(query.from.sources, From::full, &Source::kind) - query.from.sources.begin();
  if (position == std::ssize(query.from.sources)) return make(query);
  Query with_left = query;
  keep_side(with_left.from, with_left.from.sources.begin() + position, 0);

  Query without_left = query;
  Block& left = keep_side(without_left.from, without_left.from.sources.begin() + position, 1);
  const Expr has_left = subquery(Kind::exists, make(with_own_aliases({.from = left}, "left")));
  left.conditions = {truth(false)};
  without_left.from.conditions.push_back(negation(has_left));
  return union_all({make(std::move(with_left)), make(std::move(without_left))});
}

}  // namespace icsimp::logic
