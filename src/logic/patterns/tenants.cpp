#include "logic/patterns/tenants.h"

#include <algorithm>

#include "logic/ir/order.h"
#include "logic/ir/traverse.h"
#include "logic/normalise/full_joins.h"

namespace icsimp::logic {
namespace {

struct Meeting {
  std::string where;
};

bool is_plain_coalesce(const Expr& value) {
  const std::vector<std::string>& text = value->snippet.text;
  return value->kind == Kind::opaque && text.size() > 2 && text.front() == "COALESCE(" && text.back() == ")" &&
         std::all_of(text.begin() + 1, text.end() - 1, [](const std::string& part) { return part == ", "; });
}

// What is known of the tenant at one place in a query.
struct TenantScope {
  std::string origin;  // the table that has settled it. While that is empty, each row may have its own.
  ExprSet values{};
  ExprSet values_or_nulls{};

  [[nodiscard]] bool is_settled() const { return !origin.empty(); }
  [[nodiscard]] bool has(const Expr& value) const {
    const Expr& bare = without_relabel(value);
    return values.contains(bare) || (is_plain_coalesce(bare) && may_have(bare) &&
                                     std::ranges::any_of(bare->args, [&](const Expr& arg) { return has(arg); }));
  }
  [[nodiscard]] bool may_have(const Expr& value) const {
    const Expr& bare = without_relabel(value);
    return values.contains(bare) || values_or_nulls.contains(bare) ||
           (is_plain_coalesce(bare) && std::ranges::all_of(bare->args, [&](const Expr& arg) { return may_have(arg); }));
  }
  [[nodiscard]] bool has_any(const Exprs& candidates) const {
    return std::ranges::any_of(candidates, [&](const Expr& value) { return has(value); });
  }
};

using TenantOutputs = std::set<std::size_t>;

TenantOutputs shared_by(TenantOutputs some, const TenantOutputs& others) {
  std::erase_if(some, [&](std::size_t position) { return !others.contains(position); });
  return some;
}

// Adds what a row's NOT IN asks of columns that cannot be NULL: NOT ((NOT a = b OR ...) IS TRUE).
Exprs with_row_comparisons(Exprs conditions) {
  for (const Expr& condition : Exprs(conditions)) {
    if (condition->kind != Kind::negation || condition->args[0]->kind != Kind::is_true) continue;
    const Expr& differs = condition->args[0]->args[0];
    for (const Expr& part : differs->kind == Kind::any_of ? differs->args : Exprs()) {
      if (part->kind == Kind::negation && is_equality(part->args[0]) &&
          std::ranges::all_of(part->args[0]->args, [](const Expr& side) { return without_relabel(side)->not_null; }))
        conditions.push_back(part->args[0]);
    }
  }
  return conditions;
}

class TenantCheck {
 public:
  explicit TenantCheck(const Tenancy& tenancy) : tenancy_(tenancy) {}

  // Under a settled scope, the query must read only that tenant's rows. Otherwise each of its rows must have one
  // tenant.
  TenantOutputs check(const Query& query, const TenantScope& outer) {
    check_limits(++steps_, 1);
    if (query.form == Form::recursion) return check_recursion(query, outer);
    std::optional<TenantOutputs> common;
    const auto add = [&](const TenantOutputs& own) { common = common ? shared_by(*common, own) : own; };
    if (query.form == Form::select) {
      for (const Query& variant : without_full_joins(query)) add(check_select(variant, outer));
      if (!common) throw Meeting{"so many FULL JOINs"};
      return *common;
    }
    for (const QueryPtr& branch : query.branches) add(check_branch(*branch, query, outer));
    const bool compares_rows = query.form != Form::union_of || !query.all;
    if (!outer.is_settled() && ((compares_rows && common->empty()) || is_limited(query)))
      throw Meeting{"the UNION, INTERSECT or EXCEPT over " + table_in(query)};
    return *common;
  }

 private:
  // The first one that belongs to tenants, or else empty.
  template <typename Tree>
  [[nodiscard]] std::string table_in(const Tree& tree) const {
    std::string name;
    Visit{.on_source = [&](const Source& source) {
      if (!name.empty()) return;
      if (source.table && tenancy_.column_in(*source.table))
        name = source.table->name + (source.alias == source.table->name ? "" : " " + source.alias);
      if (source.kind == From::self && recursions_.contains(source.name)) name = "the recursion " + source.name;
    }}(tree);
    return name;
  }

  // A cast to citext keeps a value, but makes it equal to other tenants'.
  [[nodiscard]] bool keeps_apart(const Expr& value) const {
    return value->type->equality.agrees_with(tenancy_.equality);
  }

  [[nodiscard]] bool names_tenant(const Exprs& keys, const TenantScope& scope) const {
    return std::ranges::any_of(keys, [&](const Expr& key) { return scope.has(key) && keeps_apart(key); });
  }

  TenantOutputs check_branch(const Query& branch, const Query& whole, const TenantScope& outer) {
    if (!outer.is_settled() && table_in(branch).empty())
      throw Meeting{"the combination of shared rows with " + table_in(whole)};
    TenantOutputs found = check(branch, outer);
    std::erase_if(found, [&](std::size_t position) { return !keeps_apart(whole.outputs.at(position).value); });
    return found;
  }

  TenantOutputs check_recursion(const Query& query, const TenantScope& outer) {
    TenantOutputs kept = check_branch(*query.branches[0], query, outer);
    for (std::size_t assumed = kept.size() + 1; kept.size() < assumed;) {
      assumed = kept.size();
      recursions_[query.name] = {kept, outer.is_settled()};
      kept = shared_by(kept, check(*query.branches[1], outer));
    }
    recursions_.erase(query.name);
    if (!outer.is_settled() && !query.all && kept.empty()) throw Meeting{"the UNION over " + table_in(query)};
    return kept;
  }

  TenantOutputs check_select(Query query, const TenantScope& outer) {
    TenantScope rows = outer;
    join(query.from, rows, true);
    TenantScope late = query.grouped ? outer : rows;
    late.origin = rows.origin;
    for (const Exprs* fixed : {&query.keys, &query.dependents}) {
      for (const Expr& key : *fixed) {
        if (names_tenant({key}, rows) && !query.grouping_sets) late.values.insert(without_relabel(key));
      }
    }
    for_each_late_expr(query, [&](Expr& expr) { check_subqueries(expr, late, rows); });
    TenantOutputs found;
    for (std::size_t i = 0; i < query.outputs.size(); ++i) {
      if (names_tenant({query.outputs[i].value}, late)) found.insert(i);
    }
    if (outer.is_settled() || !rows.is_settled()) return found;

    const auto refuse_if = [&](bool mixes, const char* construct) {
      if (mixes) throw Meeting{std::string("the ") + construct + " over " + rows.origin};
    };
    refuse_if(query.grouped && late.values.empty(), "aggregate or GROUP BY");
    for (const Expr& window : windows_of(query)) {
      const auto keys = static_cast<std::ptrdiff_t>(window->window->partition_keys);
      refuse_if(!names_tenant({window->args.begin(), window->args.begin() + keys}, late), "window");
    }
    refuse_if(query.distinct_on.empty() ? query.distinct && found.empty() : !names_tenant(query.distinct_on, late),
              "DISTINCT");
    refuse_if(is_limited(query), "LIMIT or OFFSET");
    return found;
  }

  void check_subqueries(const Expr& root, const TenantScope& scope, const TenantScope& in_aggregates) {
    Visit{.on_expr = [&](const Expr& expr) {
      if (expr->pure) return false;
      const TenantScope& inner = expr->kind == Kind::aggregate ? in_aggregates : scope;
      for (const Expr& arg : expr->args) check_subqueries(arg, inner, in_aggregates);
      if (const std::string table = expr->query ? table_in(*expr->query) : ""; !table.empty()) {
        if (!scope.is_settled()) throw Meeting{"the subquery over " + table + " for rows of no tenant"};
        check(*expr->query, scope);
      }
      return false;
    }}(root);
  }

  void follow_equalities(const Exprs& conditions, TenantScope& scope) const {
    for (std::size_t before = scope.values.size() + 1; before != scope.values.size();) {
      before = scope.values.size();
      for (const Expr& link : with_row_comparisons(conditions)) {
        if (!is_link(link) || !link->pure || !link->op.agrees_with(tenancy_.equality)) continue;
        const auto proves = [&](const Expr& side) {
          return is_equality(link) ? scope.may_have(side) : scope.has(side);
        };
        if (!std::ranges::any_of(link->args, proves)) continue;
        for (const Expr& side : link->args) scope.values.insert(without_relabel(side));
      }
    }
  }

  // Takes the sources in any order in which each is tied to those before it.
  void join(const Block& block, TenantScope& scope, bool may_settle) {
    std::vector<const Source*> waiting;
    for (const Source& source : block.sources) {
      if (!table_in(source).empty()) waiting.push_back(&source);
    }
    follow_equalities(block.conditions, scope);
    while (!waiting.empty()) {
      std::optional<Meeting> first;
      const auto joins = [&](const Source* source) {
        try {
          TenantScope wider = scope;
          add(*source, wider, may_settle);
          follow_equalities(block.conditions, scope = std::move(wider));
          return true;
        } catch (const Meeting& meeting) {
          if (!first) first = meeting;
          return false;
        }
      };
      if (std::erase_if(waiting, joins) == 0) throw Meeting(*first);
    }
    for (const Expr& condition : block.conditions) check_subqueries(condition, scope, scope);
  }

  void add(const Source& source, TenantScope& scope, bool may_settle) {
    const std::string own = table_in(source);
    const bool is_dependent = source.kind == From::optional || source.kind == From::function;
    if (source.kind == From::full) throw Meeting{"the FULL JOIN of " + own};
    if (!scope.is_settled() && (is_dependent || !may_settle))
      throw Meeting{"the join of rows of no tenant with " + own};
    if (source.kind == From::function) return check_subqueries(source.call, scope, scope);
    if (source.kind == From::optional) return add_optional(source.sides[0], scope);

    const auto [tenants, is_tied] = tenants_of(source, scope);
    if (!scope.is_settled()) {
      scope.origin = own;
    } else if (!is_tied && !scope.has_any(tenants)) {
      throw Meeting{"the join of " + scope.origin + " with " + own};
    }
    scope.values.insert(tenants.begin(), tenants.end());
  }

  void add_optional(const Block& side, TenantScope& scope) {
    TenantScope matched = scope;
    join(side, matched, false);
    const Aliases own = aliases_of(side);
    for (const ExprSet* found : {&matched.values, &matched.values_or_nulls}) {
      for (const Expr& value : *found) {
        if (value->kind == Kind::column && own.contains(value->alias)) scope.values_or_nulls.insert(value);
      }
    }
  }

  // The source's columns that hold its rows' tenant, and whether that is the scope's even with no condition on them.
  std::pair<Exprs, bool> tenants_of(const Source& source, const TenantScope& scope) {
    if (source.table) return {{column_of(source.alias, *tenancy_.column_in(*source.table))}, false};
    const auto [outputs, is_tied] = source.query ? outputs_of(*source.query, scope) : recursions_.at(source.name);
    const Exprs columns = columns_of(source);
    Exprs tenants;
    for (const std::size_t position : outputs) tenants.push_back(columns.at(position));
    return {tenants, is_tied};
  }

  std::pair<TenantOutputs, bool> outputs_of(const Query& query, const TenantScope& scope) {
    if (!scope.is_settled() || free_aliases(query).empty()) return {check(query, {}), false};
    try {
      return {check(query, scope), true};
    } catch (const Meeting&) {
      return {check(query, {}), false};
    }
  }

  const Tenancy& tenancy_;
  std::map<std::string, std::pair<TenantOutputs, bool>> recursions_;  // those whose step is at hand
  std::size_t steps_ = 0;
};

}  // namespace

std::optional<std::string> where_tenants_meet(const Query& query, const Tenancy& tenancy) {
  try {
    TenantCheck(tenancy).check(query, {tenancy.giver, {}, {tenancy.given.begin(), tenancy.given.end()}});
    return std::nullopt;
  } catch (const Meeting& meeting) {
    return meeting.where;
  }
}

}  // namespace icsimp::logic
