#include "logic/emit/participants.h"

#include <algorithm>

#include "logic/emit/self_join.h"
#include "logic/ir/traverse.h"
#include "logic/normalise/prune.h"
#include "logic/patterns/walk.h"

namespace icsimp::logic {
namespace {

Expr rows_of(Block& block);

Expr joined(const Expr& rows) { return aggregate("string_agg({0}, ' ')", {rows}, text_type()); }

// Whether a new last output leaves the query's rows as they are.
bool takes_an_output(const Query& query) {
  if (query.form == Form::select) return !query.distinct;
  return query.form == Form::union_of && query.all &&
         std::ranges::all_of(query.branches, [](const QueryPtr& branch) { return takes_an_output(*branch); });
}

Query with_rows(Query query) {
  for (QueryPtr& branch : query.branches) branch = make(with_rows(*branch));
  const Expr rows = query.form == Form::select ? rows_of(query.from) : constant("", text_type());
  query.outputs.push_back({"_rows", query.grouped ? joined(rows) : rows});
  return query;
}

// The rows of `query` that agree with the current row of `result` on the given outputs.
void add_matching_rows(Query query, const Source& result, const std::vector<std::size_t>& outputs, Exprs& parts) {
  query.distinct = false;
  if (!takes_an_output(query)) {
    const std::size_t branches =
        query.form == Form::except || query.form == Form::recursion ? 1 : query.branches.size();
    for (std::size_t i = 0; i < branches; ++i) add_matching_rows(*query.branches[i], result, outputs, parts);
    return;
  }
  Query matching = wrap(make(with_rows(std::move(query))), "_matching");
  const Exprs wanted = columns_of(result);
  for (const std::size_t i : outputs) {
    if (wanted[i]->type->is_ordered()) matching.from.conditions.push_back(same(matching.outputs[i].value, wanted[i]));
  }
  matching.grouped = true;
  matching.outputs = {{"_rows", joined(matching.outputs.back().value)}};
  parts.push_back(subquery(Kind::scalar, make(std::move(matching)), text_type()));
}

void add_rows_of_subquery(Source& source, Exprs& parts) {
  if (takes_an_output(*source.query)) {
    source.query = make(with_rows(*source.query));
    parts.push_back(columns_of(source).back());
    return;
  }
  std::vector<std::size_t> outputs;
  if (source.query->form != Form::recursion) {
    for (std::size_t i = 0; i < source.query->outputs.size(); ++i) outputs.push_back(i);
  } else if (const auto walk = walk_of(*source.query)) {
    outputs = walk->copied;
  }
  if (!outputs.empty()) add_matching_rows(*source.query, source, outputs, parts);
}

Expr rows_of(Block& block) {
  Exprs parts;
  for (Source* source : leaves_of(block)) {
    if (source->query) add_rows_of_subquery(*source, parts);
    if (!source->table) continue;
    parts.push_back(opaque("({0}::text || {1}::text)",
                           {column(source->alias, "tableoid", oid_type()), column(source->alias, "ctid", tid_type())},
                           text_type()));
  }
  Node list{.type = text_type(), .snippet = Snippet::parse("array_to_string(ARRAY["), .args = parts};
  for (std::size_t i = 0; i < parts.size(); ++i) list.snippet.add(i == 0 ? "" : ", ").add_hole(i);
  list.snippet.add("]::text[], ' ')");
  return make(std::move(list));
}

// The rows whose key the last step of a recursion has put out. Null if it puts out none.
Expr rows_reached_by(const Source& recursion) {
  const Query& step = *recursion.query->branches[1];
  for (std::size_t i = 0; i < step.outputs.size(); ++i) {
    const Expr& value = step.outputs[i].value;
    const auto source = std::ranges::find(step.from.sources, value->alias, &Source::alias);
    if (value->kind != Kind::column || source == step.from.sources.end() || !source->table) continue;
    const Column& of = *std::ranges::find(source->table->columns, value->text, &Column::sql);
    if (!of.type->is_ordered() || (source->table->key_is_unique && !of.in_key)) continue;
    Query reached{.from = {{table_source("_reached", source->table)},
                           {same(column_of("_reached", of), columns_of(recursion)[i])}},
                  .grouped = true};
    reached.outputs = {{"_rows", joined(rows_of(reached.from))}};
    return subquery(Kind::scalar, make(std::move(reached)), text_type());
  }
  return nullptr;
}

// On its own it also computes the groups that the join would have left out, so none of them may raise an error.
bool is_separable_grouping(const Source* source) {
  const QueryPtr& query = source->query;
  return query && query->grouped && takes_an_output(*query) && !returns_sets(*query) && free_aliases(*query).empty() &&
         !can_raise(*query);
}

}  // namespace

Query participants_of(Query cases) {
  cases.outputs = {{"_rows", rows_of(cases.from)}};
  return prune(std::move(cases));
}

Query with_participants(Query cases) {
  Expr rows = rows_of(cases.from);
  for (const Source& source : cases.from.sources) {
    const Expr reached = source.query && source.query->form == Form::recursion ? rows_reached_by(source) : nullptr;
    if (reached) rows = opaque("COALESCE(NULLIF({0}, ''), {1})", {rows, reached}, text_type());
  }
  cases.outputs.push_back({"_rows", rows});
  return prune(std::move(cases));
}

std::optional<GroupedParticipants> grouped_participants_of(Query cases) {
  cases.outputs.clear();
  cases = prune(std::move(cases));
  const std::vector<Source*> sources = leaves_of(cases.from);
  const auto found = std::ranges::find_if(sources, is_separable_grouping);
  if (sources.size() < 2 || found == sources.end()) return std::nullopt;
  Source& source = **found;
  Query groups = with_rows(*source.query);
  groups.outputs.push_back({"_number", opaque("row_number() OVER ()", {}, bigint_type())});
  source = {.kind = From::self, .alias = source.alias, .name = "_groups"};
  const Expr number = column(source.alias, "_number", bigint_type());
  cases.outputs = {{"_number", number}, {"_rows", rows_of(cases.from)}};
  return GroupedParticipants{std::move(groups), std::move(cases)};
}

}  // namespace icsimp::logic
