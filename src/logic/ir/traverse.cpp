#include "logic/ir/traverse.h"

#include <algorithm>

namespace icsimp::logic {
namespace {

// Everything but the FROM and WHERE clauses.
template <typename SomeQuery, typename Action>
void for_each_clause(SomeQuery& query, const Action& action) {
  if (query.form == Form::select) {
    for (auto& output : query.outputs) action(output.value);
  }
  for (auto* list : {&query.keys, &query.dependents, &query.having, &query.distinct_on}) {
    for (auto& expr : *list) action(expr);
  }
  if (query.grouping_sets) action(query.grouping_sets);
  for (auto& key : query.order) action(key.value);
  for (auto* clause : {&query.offset, &query.limit}) {
    if (*clause) action(*clause);
  }
}

template <typename SomeBlock, typename Pointer>
void collect_leaves(SomeBlock& block, std::vector<Pointer>& leaves) {
  for (auto& source : block.sources) {
    if (source.sides.empty()) leaves.push_back(&source);
    for (auto& side : source.sides) collect_leaves(side, leaves);
  }
}

}  // namespace

void Visit::operator()(const Expr& expr) const {
  take_step();
  if (on_expr && !on_expr(expr)) return;
  for (const Expr& arg : expr->args) (*this)(arg);
  if (expr->query) (*this)(*expr->query);
}

void Visit::operator()(const Source& source) const {
  take_step();
  if (on_source) on_source(source);
  if (source.query) (*this)(*source.query);
  if (source.call) (*this)(source.call);
  for (const Block& side : source.sides) (*this)(side);
}

void Visit::operator()(const Block& block) const {
  if (on_block) on_block(block);
  for (const Source& source : block.sources) (*this)(source);
  for (const Expr& condition : block.conditions) (*this)(condition);
}

void Visit::operator()(const Query& query) const {
  (*this)(query.from);
  for_each_clause(query, *this);
  for (const QueryPtr& branch : query.branches) (*this)(*branch);
}

Expr Rewrite::operator()(const Expr& expr) const {
  take_step();
  if (on_expr) {
    if (Expr replacement = on_expr(expr)) return replacement;
  } else if (expr->pure) {
    return expr;
  }
  Exprs args;
  args.reserve(expr->args.size());
  for (const Expr& arg : expr->args) args.push_back((*this)(arg));
  if (!expr->query) return args == expr->args ? expr : with_args(expr, std::move(args));
  return with_query(expr, (*this)(expr->query));
}

Source Rewrite::operator()(Source source) const {
  if (source.query) source.query = (*this)(source.query);
  if (source.call) source.call = (*this)(source.call);
  for (Block& side : source.sides) side = (*this)(std::move(side));
  if (on_source) on_source(source);
  return source;
}

Block Rewrite::operator()(Block block) const {
  for (Source& source : block.sources) source = (*this)(std::move(source));
  for (Expr& condition : block.conditions) condition = (*this)(condition);
  return block;
}

Query Rewrite::operator()(Query query) const {
  if (enter) enter(query);
  query.from = (*this)(std::move(query.from));
  for_each_clause(query, [&](Expr& expr) { expr = (*this)(expr); });
  for (QueryPtr& branch : query.branches) branch = (*this)(branch);
  if (leave) leave(query);
  return query;
}

QueryPtr Rewrite::operator()(const QueryPtr& query) const { return remake(query, (*this)(*query)); }

void for_each_expr(Block& block, const std::function<void(Expr&)>& change) {
  for (Source& source : block.sources) {
    if (source.call) change(source.call);
    for (Block& side : source.sides) for_each_expr(side, change);
  }
  for (Expr& condition : block.conditions) change(condition);
}

void for_each_expr(Query& query, const std::function<void(Expr&)>& change) {
  for_each_expr(query.from, change);
  for_each_clause(query, change);
}

void for_each_late_expr(Query& query, const std::function<void(Expr&)>& change) { for_each_clause(query, change); }

std::vector<const Source*> leaves_of(const Block& block) {
  std::vector<const Source*> leaves;
  collect_leaves(block, leaves);
  return leaves;
}

std::vector<Source*> leaves_of(Block& block) {
  std::vector<Source*> leaves;
  collect_leaves(block, leaves);
  return leaves;
}

Aliases aliases_of(const Block& block) {
  Aliases aliases;
  for (const Source* leaf : leaves_of(block)) aliases.insert(leaf->alias);
  return aliases;
}

Rewrite substitution(std::map<ColumnName, Expr> values) {
  return {.on_expr = [values = std::move(values)](const Expr& expr) -> Expr {
    if (expr->kind != Kind::column) return nullptr;
    const auto found = values.find(name_of(expr));
    return found == values.end() ? expr : found->second;
  }};
}

Rewrite renaming(std::map<std::string, std::string> aliases) {
  const auto shared = std::make_shared<const std::map<std::string, std::string>>(std::move(aliases));
  return {.on_expr = [shared](const Expr& expr) -> Expr {
            if (expr->kind != Kind::column) return nullptr;
            const auto found = shared->find(expr->alias);
            return found == shared->end() ? expr : column(found->second, expr->text, expr->type, expr->not_null);
          },
          .on_source =
              [shared](Source& source) {
                if (const auto found = shared->find(source.alias); found != shared->end()) source.alias = found->second;
              }};
}

Query with_own_aliases(const Query& query, const std::string& prefix) {
  std::map<std::string, std::string> aliases;
  Visit{.on_source = [&](const Source& source) {
    aliases.try_emplace(source.alias, "_" + prefix + std::to_string(aliases.size()));
  }}(query);
  return renaming(std::move(aliases))(query);
}

std::map<std::string, Exprs> conditions_by_alias(const Exprs& conditions) {
  std::map<std::string, Exprs> found;
  for (const Expr& condition : conditions) {
    for (const std::string& alias : free_aliases(condition)) found[alias].push_back(condition);
  }
  return found;
}

bool overlap(const Aliases& some, const Aliases& others) {
  return std::ranges::any_of(some, [&](const std::string& alias) { return others.contains(alias); });
}

bool within(const Aliases& some, const Aliases& all) {
  return std::ranges::all_of(some, [&](const std::string& alias) { return all.contains(alias); });
}

bool is_over(const Expr& expr, const Aliases& aliases) {
  if (!expr->pure) return false;
  const Aliases used = free_aliases(expr);
  return !used.empty() && within(used, aliases);
}

}  // namespace icsimp::logic
