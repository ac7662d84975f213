#include "logic/normalise/premises.h"

#include <algorithm>

namespace icsimp::logic {
namespace {

// Each becomes a part of many guards, so a long list would make a rule grow with its square.
constexpr std::size_t max_filters_size = 400;

// A test has parameters in the place of the changed row, and that makes a condition a join.
std::string table_of(const Expr& condition) {
  if (!condition->pure || contains(condition, Kind::parameter)) return "";
  const Aliases read = free_aliases(condition);
  return read.size() == 1 ? *read.begin() : "";
}

}  // namespace

Expr Premise::fact() const {
  if (kind == Kind::conjunct) return negation(is_true(negation(test)));
  return kind == Kind::passed_arm || kind == Kind::alternative ? negation(is_true(test)) : test;
}

bool PremiseWalk::shares_rows(const Premise& premise, const Aliases& read) const {
  if (premise.kind == Premise::Kind::filter) return read.contains(premise.table);
  return std::ranges::any_of(read, [&](const std::string& alias) {
    return std::none_of(levels_.begin() + static_cast<std::ptrdiff_t>(premise.level), levels_.end(),
                        [&](const Aliases& own) { return own.contains(alias); });
  });
}

void PremiseWalk::under(const std::vector<Premise>& more, const std::function<void()>& action) {
  const auto outer = std::ssize(premises_);
  premises_.insert(premises_.end(), more.begin(), more.end());
  action();
  premises_.erase(premises_.begin() + outer, premises_.end());
}

std::vector<Premise> PremiseWalk::filters_of(const Block& block) const {
  std::vector<Premise> filters;
  std::size_t size = 0;
  for (const Expr& condition : block.conditions) {
    const std::string table = table_of(condition);
    if (table.empty() || std::ranges::count(block.sources, table, &Source::alias) == 0) continue;
    if ((size += condition->size) > max_filters_size) break;
    filters.push_back({Premise::Kind::filter, condition, levels_.size(), table});
  }
  return filters;
}

// A table's own conditions come before its joins and subqueries, wherever they stand.
void PremiseWalk::walk_in_order(Exprs& conditions, const std::vector<Premise>& filters) {
  under({}, [&] {
    auto later = filters.begin();
    for (Expr& condition : conditions) {
      const Expr original = condition;
      const bool is_own = !filters.empty() && std::ranges::count(filters, table_of(original), &Premise::table) > 0;
      under({filters.begin(), !is_own               ? filters.end()
                              : wants_all_filters() ? later
                                                    : filters.begin()},
            [&] { condition = visit(original); });
      if (later != filters.end() && later->test == original) ++later;
      premises_.push_back({Premise::Kind::condition, original, levels_.size()});
    }
  });
}

void PremiseWalk::walk(Block& block) {
  const std::vector<Premise> filters = filters_of(block);
  under(filters, [&] {
    for (Source& source : block.sources) {
      if (source.query) source.query = remake(source.query, walk(*source.query, true));
      if (source.call) source.call = walk_inside(source.call);
      for (Block& side : source.sides) walk(side);
    }
  });
  walk_in_order(block.conditions, filters);
}

Query PremiseWalk::walk(Query query) { return walk(std::move(query), false); }

Query PremiseWalk::walk(Query query, bool may_be_merged) {
  for (QueryPtr& branch : query.branches) branch = remake(branch, walk(*branch, false));
  if (query.form != Form::select) return query;
  levels_.push_back(aliases_of(query.from));
  const bool plain = is_plain(query);
  const std::vector<Premise> filters = plain || wants_all_filters() ? filters_of(query.from) : std::vector<Premise>();
  walk(query.from);
  under(filters, [&] {
    Exprs having = std::exchange(query.having, {});
    for_each_late_expr(query, [&](Expr& expr) { expr = plain && may_be_merged ? visit_output(expr) : visit(expr); });
    walk_in_order(having, {});
    query.having = std::move(having);
  });
  levels_.pop_back();
  return query;
}

Expr PremiseWalk::walk_inside(const Expr& expr) {
  if (expr->query) return with_query(expr, remake(expr->query, walk(*expr->query)));
  Exprs args = expr->args;
  under({}, [&] {
    for (std::size_t i = 0; i < args.size(); ++i) {
      args[i] = visit(args[i]);
      const auto add = [&](Premise::Kind kind) { premises_.push_back({kind, expr->args[i], levels_.size()}); };
      if (expr->kind == Kind::all_of) add(Premise::Kind::conjunct);
      if (expr->kind == Kind::any_of) add(Premise::Kind::alternative);
      if (expr->kind == Kind::choice && i % 2 == 0) add(Premise::Kind::arm);
      if (expr->kind == Kind::choice && i % 2 == 1) premises_.back().kind = Premise::Kind::passed_arm;
    }
  });
  return args == expr->args ? expr : with_args(expr, std::move(args));
}

}  // namespace icsimp::logic
