#include "logic/normalise/prune.h"

#include <algorithm>

#include "logic/ir/traverse.h"

namespace icsimp::logic {
namespace {

bool can_drop_outputs(const Query& query) {
  if (query.form == Form::select) return query.shows_only || (!query.distinct && !returns_sets(query));
  return query.form == Form::union_of && query.all &&
         std::ranges::all_of(query.branches, [](const QueryPtr& branch) { return can_drop_outputs(*branch); });
}

Query keep_outputs(Query query, const std::vector<bool>& wanted) {
  std::vector<Output> kept;
  for (std::size_t i = 0; i < wanted.size(); ++i) {
    if (wanted[i]) kept.push_back(query.outputs[i]);
  }
  query.outputs = std::move(kept);
  for (QueryPtr& branch : query.branches) branch = remake(branch, keep_outputs(*branch, wanted));
  return query;
}

void prune_dependents(Query& query) {
  if (query.dependents.empty()) return;
  ColumnNames read;
  for (const Output& output : query.outputs) collect_columns(output.value, read);
  for (const Expr& clause : {all_of(query.having), all_of(query.distinct_on)}) collect_columns(clause, read);
  for (const SortKey& key : query.order) collect_columns(key.value, read);
  std::erase_if(query.dependents, [&](const Expr& dependent) { return !read.contains(name_of(dependent)); });
}

void prune_sources(Query& query) {
  prune_dependents(query);
  if (std::ranges::none_of(leaves_of(query.from), [](const Source* source) { return source->query != nullptr; }))
    return;
  ColumnNames read;
  collect_columns(query, read);
  for (Source* source : leaves_of(query.from)) {
    if (!source->query || !can_drop_outputs(*source->query)) continue;
    std::vector<bool> wanted;
    for (const Output& output : source->query->outputs) wanted.push_back(read.contains({source->alias, output.name}));
    source->query = remake(source->query, keep_outputs(*source->query, wanted));
  }
}

}  // namespace

Query prune(Query query) { return Rewrite{.enter = prune_sources}(std::move(query)); }

Query strip_for_exists(Query query) {
  if (query.form != Form::select) return {.from = {{subquery_source("_set", make(std::move(query)))}}};
  if (is_limited(query) || returns_sets(query)) return query;
  query.outputs.clear();
  query.distinct = false;
  query.distinct_on.clear();
  query.order.clear();
  return query;
}

}  // namespace icsimp::logic
