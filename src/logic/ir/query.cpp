#include "logic/ir/query.h"

#include <algorithm>
#include <utility>

namespace icsimp::logic {
namespace {

struct Extent {
  std::size_t size = 1;
  std::size_t depth = 0;

  template <typename Tree>
  void add(const std::shared_ptr<const Tree>& tree) {
    if (!tree) return;
    size += tree->size;
    depth = std::max(depth, tree->depth);
  }

  void add(const Exprs& exprs) {
    for (const Expr& expr : exprs) add(expr);
  }

  void add(const Block& block) {
    add(block.conditions);
    for (const Source& source : block.sources) {
      ++size;
      add(source.query);
      add(source.call);
      for (const Block& side : source.sides) add(side);
    }
  }
};

void collect_windows(const Expr& expr, Exprs& found) {
  if (expr->kind == Kind::window) found.push_back(expr);
  if (expr->pure) return;
  for (const Expr& arg : expr->args) collect_windows(arg, found);
}

}  // namespace

QueryPtr make(Query query) {
  Extent extent;
  extent.add(query.from);
  for (const Output& output : query.outputs) extent.add(output.value);
  for (const Exprs* list : {&query.keys, &query.dependents, &query.having, &query.distinct_on}) extent.add(*list);
  for (const Expr& clause : {query.grouping_sets, query.offset, query.limit}) extent.add(clause);
  for (const SortKey& key : query.order) extent.add(key.value);
  for (const QueryPtr& branch : query.branches) extent.add(branch);
  query.size = extent.size;
  query.depth = extent.depth + 4;  // passes spend several stack frames on one level of query
  check_limits(query.size, query.depth);
  return std::make_shared<const Query>(std::move(query));
}

QueryPtr remake(const QueryPtr& original, Query changed) {
  return changed == *original ? original : make(std::move(changed));
}

Source table_source(std::string alias, TablePtr table) {
  return {.alias = std::move(alias), .table = std::move(table)};
}

Source subquery_source(std::string alias, QueryPtr query) {
  return {.kind = From::subquery, .alias = std::move(alias), .query = std::move(query)};
}

Source optional_source(Block block) { return {.kind = From::optional, .sides = {std::move(block)}}; }

Expr column_of(const std::string& alias, const Column& of) { return column(alias, of.sql, of.type, of.not_null); }

Expr column_of(const std::string& alias, const Output& output) {
  return column(alias, output.name, output.value->type, output.value->not_null);
}

Exprs columns_of(const Source& source) {
  Exprs columns;
  if (source.query) {
    for (const Output& output : source.query->outputs) columns.push_back(column_of(source.alias, output));
  }
  for (const Column& of : source.table ? source.table->columns : source.columns) {
    columns.push_back(column_of(source.alias, of));
  }
  return columns;
}

Query wrap(const QueryPtr& query, const std::string& alias) {
  Query wrapper;
  wrapper.from.sources.push_back(subquery_source(alias, query));
  for (const Output& output : query->outputs) wrapper.outputs.push_back({output.name, column_of(alias, output)});
  return wrapper;
}

QueryPtr union_all(std::vector<QueryPtr> branches) {
  if (branches.size() == 1) return branches[0];
  Query query{.form = Form::union_of, .all = true};
  for (const Output& output : branches.at(0)->outputs) {
    query.outputs.push_back({output.name, constant("", output.value->type)});
  }
  query.branches = std::move(branches);
  return make(std::move(query));
}

const Output& add_output(Query& query, const Expr& value) {
  for (const Output& output : query.outputs) {
    const Node& known = *output.value;
    if (value->kind == Kind::column && known.kind == Kind::column && known.alias == value->alias &&
        known.text == value->text) {
      return output;
    }
  }
  for (std::size_t number = query.outputs.size() + 1;; ++number) {
    std::string name = "_" + std::to_string(number);
    if (std::ranges::none_of(query.outputs, [&](const Output& output) { return output.name == name; })) {
      return query.outputs.emplace_back(Output{std::move(name), value});
    }
  }
}

Exprs windows_of(const Query& query) {
  Exprs found;
  for (const Output& output : query.outputs) collect_windows(output.value, found);
  for (const Expr& key : query.distinct_on) collect_windows(key, found);
  return found;
}

bool is_limited(const Query& query) { return query.limit || query.offset; }

bool returns_sets(const Query& query) {
  return std::ranges::any_of(query.order, [](const SortKey& key) { return key.value->returns_set; }) ||
         std::ranges::any_of(query.outputs, [](const Output& output) { return output.value->returns_set; });
}

bool is_plain(const Query& query) {
  return query.form == Form::select && !query.grouped && !query.distinct && query.distinct_on.empty() &&
         !is_limited(query) && !returns_sets(query) && windows_of(query).empty();
}

bool is_one_plain_group(const Query& query) {
  return query.form == Form::select && query.grouped && !query.grouping_sets && !query.distinct &&
         query.distinct_on.empty() && !is_limited(query) && !returns_sets(query) && windows_of(query).empty();
}

bool is_null_rule(const Expr& expr) {
  if (expr->kind != Kind::any_of || expr->args.size() != 2 || expr->args[1]->kind != Kind::negation) return false;
  const Expr& rows = expr->args[1]->args[0];
  return rows->query && rows->query->only_for_nulls;
}

bool has_outer_join(const Block& block) {
  return std::ranges::any_of(block.sources, [](const Source& source) { return !source.sides.empty(); });
}

}  // namespace icsimp::logic
