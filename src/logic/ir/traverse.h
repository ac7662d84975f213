#pragma once

#include <functional>
#include <map>
#include <set>
#include <string>
#include <utility>

#include "logic/ir/query.h"

namespace icsimp::logic {

using Aliases = std::set<std::string>;
using ColumnName = std::pair<std::string, std::string>;
using ColumnNames = std::set<ColumnName>;

inline ColumnName name_of(const Expr& column) { return {column->alias, column->text}; }

// Visits a whole tree, parents first. `on_expr` returns whether to look inside.
struct Visit {
  std::function<bool(const Expr&)> on_expr{};
  std::function<void(const Source&)> on_source{};
  std::function<void(const Block&)> on_block{};

  void operator()(const Expr& expr) const;
  void operator()(const Source& source) const;
  void operator()(const Block& block) const;
  void operator()(const Query& query) const;
};

// Copies a tree, and shares the parts that stay the same. `on_expr` returns a replacement, or null to look inside.
// `enter` sees a query before its parts are rewritten; `on_source` and `leave` come after.
struct Rewrite {
  std::function<Expr(const Expr&)> on_expr{};
  std::function<void(Source&)> on_source{};
  std::function<void(Query&)> enter{};
  std::function<void(Query&)> leave{};

  Expr operator()(const Expr& expr) const;
  Source operator()(Source source) const;
  Block operator()(Block block) const;
  Query operator()(Query query) const;
  QueryPtr operator()(const QueryPtr& query) const;
};

// Calls `change` on each expression that a query or block holds directly.
void for_each_expr(Query& query, const std::function<void(Expr&)>& change);
void for_each_expr(Block& block, const std::function<void(Expr&)>& change);

// The same for all that is outside a query's FROM and WHERE clauses.
void for_each_late_expr(Query& query, const std::function<void(Expr&)>& change);

// The block's own sources, looking through outer joins.
std::vector<const Source*> leaves_of(const Block& block);
std::vector<Source*> leaves_of(Block& block);
Aliases aliases_of(const Block& block);

Rewrite substitution(std::map<ColumnName, Expr> values);
Rewrite renaming(std::map<std::string, std::string> aliases);

// For a second copy of a query within one statement.
Query with_own_aliases(const Query& query, const std::string& prefix);

// The aliases that a tree mentions but does not define.
template <typename Tree>
Aliases free_aliases(const Tree& tree) {
  Aliases used;
  Aliases defined;
  Visit{.on_expr =
            [&](const Expr& expr) {
              if (expr->kind == Kind::column) used.insert(expr->alias);
              return true;
            },
        .on_source = [&](const Source& source) { defined.insert(source.alias); }}(tree);
  std::erase_if(used, [&](const std::string& alias) { return defined.contains(alias); });
  return used;
}

template <typename Tree>
void collect_columns(const Tree& tree, ColumnNames& found) {
  Visit{.on_expr = [&](const Expr& expr) {
    if (expr->kind == Kind::column) found.insert(name_of(expr));
    return true;
  }}(tree);
}

// One entry for each occurrence.
template <typename Tree>
std::vector<TablePtr> tables_of(const Tree& tree) {
  std::vector<TablePtr> tables;
  Visit{.on_source = [&](const Source& source) {
    if (source.table) tables.push_back(source.table);
  }}(tree);
  return tables;
}

template <typename Tree>
bool has_node(const Tree& tree, const std::function<bool(const Node&)>& test) {
  bool found = false;
  Visit{.on_expr = [&](const Expr& expr) {
    found = found || test(*expr);
    return !found;
  }}(tree);
  return found;
}

template <typename Tree>
bool contains(const Tree& tree, Kind kind) {
  return has_node(tree, [kind](const Node& node) { return node.kind == kind; });
}

// For each alias, the conditions that read it. With this, a search through a long join need not read them all at each
// step.
std::map<std::string, Exprs> conditions_by_alias(const Exprs& conditions);

bool overlap(const Aliases& some, const Aliases& others);
bool within(const Aliases& some, const Aliases& all);

// Whether `expr` is pure, reads some of `aliases`, and reads nothing else.
bool is_over(const Expr& expr, const Aliases& aliases);

}  // namespace icsimp::logic
