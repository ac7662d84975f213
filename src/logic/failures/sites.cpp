#include "logic/failures/sites.h"

#include <algorithm>

#include "logic/failures/cycles.h"
#include "logic/failures/fails.h"
#include "logic/failures/reach.h"
#include "logic/ir/order.h"
#include "logic/normalise/flatten.h"
#include "logic/normalise/prune.h"

namespace icsimp::logic {
namespace {

struct Place {
  Scope scope{};
  bool is_nested = false;  // in an expression's subquery
  bool is_certain = true;  // nothing that is missing from `scope` can keep evaluation from getting here
  bool is_filter = false;  // in a condition on one table, which the server evaluates before any join
  Exprs keys{};            // of the group or partition that is being summed up
  // After the WHERE clause of `late`, whose enclosing rows are `outer`.
  const Query* late = nullptr;
  Block outer{};
  Exprs late_premises{};
  bool is_after_limit = false;
};

void append(Exprs& list, const Exprs& more) { list.insert(list.end(), more.begin(), more.end()); }

bool shows_measure(const Expr& expr) {
  if (expr->kind == Kind::aggregate || expr->kind == Kind::window) return true;
  if (!expr->query) return !expr->pure && std::ranges::any_of(expr->args, shows_measure);
  return !expr->query->grouped && std::ranges::any_of(expr->query->outputs, [](const Output& output) {
    return output.value->kind != Kind::window && shows_measure(output.value);
  });
}

// One that belongs to the query at hand or an enclosing one, and so cannot stand in a WHERE clause.
bool has_loose_measure(const Expr& expr) {
  bool found = shows_measure(expr);
  Visit{.on_expr = [&](const Expr& part) { return !found && !part->pure; },
        .on_block = [&](const Block& block) { found = found || std::ranges::any_of(block.conditions, shows_measure); }}(
      expr);
  return found;
}

bool share_a_column(const Expr& one, const Expr& other) {
  ColumnNames read;
  collect_columns(one, read);
  return has_node(other, [&](const Node& node) {
    return node.kind == Kind::column && read.contains({node.alias, node.text});
  });
}

bool is_safe_filter(const Expr& condition) { return condition->pure && !condition->may_fail; }

// What the other conditions of a clause tell at one of them. The server takes them in order, but cheap ones first.
void add_others(const Exprs& conditions, std::size_t position, Scope& scope) {
  std::ranges::copy_if(conditions, std::back_inserter(scope.rows.conditions),
                       [&](const Expr& other) { return other != conditions[position] && is_safe_filter(other); });
  for (std::size_t i = 0; i < conditions.size(); ++i) {
    const Expr& other = conditions[i];
    if (i == position || is_safe_filter(other) || has_loose_measure(other)) continue;
    const bool is_join = is_link(other) && free_aliases(other).size() > 1;
    const Expr unless_false = other->pure && !is_join ? any_of({fails(other), other}) : other;
    const bool is_cheap = std::ranges::none_of(other->args, &Node::may_fail);
    if (i < position) {
      scope.rows.conditions.push_back(unless_false);
    } else if (other->pure && !is_join && (is_cheap || share_a_column(other, conditions[position]))) {
      scope.later.push_back(unless_false);
    } else if (other->pure && is_join && !is_link(conditions[position])) {
      scope.later.push_back(other);
    }
  }
}

// The conditions on a subquery's outputs that the server moves into it.
Exprs pushed_into(const Source& source, const Exprs& conditions) {
  const Query& query = *source.query;
  if (query.form != Form::select || is_limited(query) || !windows_of(query).empty()) return {};
  std::map<ColumnName, Expr> values;
  for (const Output& output : query.outputs) values[{source.alias, output.name}] = output.value;
  Exprs pushed;
  for (const Expr& condition : conditions) {
    if (!is_over(condition, {source.alias})) continue;
    if (const Expr inner = substitution(values)(condition); is_safe_filter(inner)) pushed.push_back(inner);
  }
  return pushed;
}

Expr fails_for_a_set(Block from, const Expr& member) {
  const Query members{.outputs = {{"_member", member}}, .from = std::move(from)};
  return fails(subquery(Kind::array, make(members)));
}

// Its arguments have sites of their own.
Expr without_failing_arguments(const Expr& test, const Expr& expr) {
  Exprs tests{test};
  for (const Expr& arg : expr->is_lazy ? Exprs() : expr->args) {
    const bool is_computed = !arg->query && arg->kind != Kind::aggregate && arg->kind != Kind::window;
    if (is_computed && !arg->returns_set && has_node(arg, is_fallible)) tests.push_back(negation(fails(arg)));
  }
  return tests.size() == 1 ? test : is_true(all_of(tests));
}

class SiteFinder {
 public:
  explicit SiteFinder(const std::vector<UpdatePattern>& patterns) : patterns_(patterns) {}

  std::vector<FailureSite> take() { return std::move(sites_); }

  void walk(const Query& query, const Place& outer, const Exprs& pushed = {}) {
    if (query.form == Form::recursion) {
      recursions_[query.name] = &query;
      add_cycles(query, outer);
    }
    for (const QueryPtr& branch : query.branches) walk(*branch, outer);
    if (query.form != Form::select) return;
    Block from = query.from;
    append(from.conditions, pushed);
    if (!query.grouping_sets) std::ranges::copy_if(query.having, std::back_inserter(from.conditions), is_safe_filter);
    const Place rows = walk(from, outer);
    for (const Expr& key : query.keys) walk(key, rows);

    Place late = rows;
    late.late = &query;
    late.outer = outer.scope.rows;
    for (const Expr& condition : query.having) {
      walk(condition, late);
      late.late_premises.push_back(condition);
    }
    for (const Expr& key : query.distinct_on) walk(key, late);
    for (const SortKey& key : query.order) walk(key.value, late);
    late.is_after_limit = is_limited(query) && !query.distinct && !returns_sets(query);
    for (const Output& output : query.outputs) walk(output.value, late);
    for (const Expr& bound : {query.offset, query.limit}) {
      if (bound) walk(bound, outer);
    }
  }

 private:
  [[nodiscard]] bool is_full() const { return sites_.size() > max_failure_sites; }

  template <typename Tree>
  [[nodiscard]] bool is_worth_walking(const Tree& tree) const {
    bool has_recursion = false;
    Visit{.on_source = [&](const Source& source) { has_recursion = has_recursion || source.kind == From::self; }}(tree);
    return !is_full() && (has_recursion || has_node(tree, is_fallible));
  }

  // Returns the place after the block's conditions.
  Place walk(const Block& block, const Place& outer) {
    Place all = outer;
    for (const Source& source : block.sources) {
      if (source.kind != From::self && is_worth_walking(source)) walk(source, beside(source, block, all), block);
      add_source(source, all);
    }
    for (std::size_t i = 0; i < block.conditions.size(); ++i) {
      const Expr& condition = block.conditions[i];
      if (!is_worth_walking(condition)) continue;
      Place place = all;
      add_others(block.conditions, i, place.scope);
      place.is_filter = !place.is_nested && std::ranges::any_of(block.sources, [&](const Source& source) {
        return source.table && is_over(condition, {source.alias});
      });
      walk(condition, place);
    }
    std::ranges::remove_copy_if(block.conditions, std::back_inserter(all.scope.rows.conditions), has_loose_measure);
    return all;
  }

  // Each round of a recursion has been a part of its result.
  void add_source(const Source& source, Place& place) const {
    place.scope.rows.sources.push_back(
        source.kind == From::self
            ? subquery_source(source.alias, make(with_own_aliases(*recursions_.at(source.name), source.alias + "_")))
            : source);
  }

  // `place` has the sources before it. Later tables cannot depend on it, so they may come first too.
  static Place beside(const Source& source, const Block& block, Place place) {
    Block& rows = place.scope.rows;
    for (const Source* later = &source + 1; later != block.sources.data() + block.sources.size(); ++later) {
      if (later->table) rows.sources.push_back(*later);
    }
    std::ranges::copy_if(block.conditions, std::back_inserter(rows.conditions), [&](const Expr& condition) {
      return within(free_aliases(condition), aliases_of(rows)) && !has_loose_measure(condition);
    });
    return place;
  }

  void walk(const Source& source, const Place& place, const Block& block) {
    if (source.query) walk(*source.query, place, pushed_into(source, block.conditions));
    if (source.kind == From::function) {
      const Expr& call = source.call;
      if ((call->is_lazy ? has_node(call, is_fallible) : is_fallible(*call)) && !free_aliases(call).empty())
        add(without_failing_arguments(fails_for_a_set({{source}}, truth(true)), call), place, true);
      walk_arguments(call, place);
    }
    Block joined;
    for (const Block& side : source.sides) {
      walk(side, place);
      joined.sources.insert(joined.sources.end(), side.sources.begin(), side.sources.end());
      append(joined.conditions, side.conditions);
    }
    if (source.kind != From::full) return;
    Place both = place;
    for (const Source& inner : joined.sources) add_source(inner, both);
    append(both.scope.rows.conditions, joined.conditions);
    walk(source.call, both);
  }

  void walk(const Expr& expr, const Place& place) {
    if (!is_worth_walking(expr)) return;
    const auto is_this = [&](const Expr& key) { return are_alike(key, expr); };
    if (place.late && std::ranges::any_of(place.late->keys, is_this)) return;
    if (place.late && (expr->kind == Kind::aggregate || (expr->kind == Kind::window && !place.late->grouped))) {
      Place rows = at_rows(place, false);
      rows.keys = place.late->keys;
      for (std::size_t i = 0; expr->window && i < expr->window->partition_keys; ++i) rows.keys.push_back(expr->args[i]);
      return walk_arguments(expr, rows);
    }
    if (expr->kind == Kind::aggregate || expr->kind == Kind::window) return walk_arguments(expr, place);

    const bool is_constant = expr->pure && free_aliases(expr).empty();
    if (!is_constant && (is_fallible(*expr) || expr->is_lazy)) {
      const Expr test = expr->returns_set ? fails_for_a_set({}, opaque("({0} IS NULL)", {expr})) : fails(expr);
      add(without_failing_arguments(test, expr), place, expr->pure || expr->returns_set);
    }
    if (!expr->query) return walk_arguments(expr, place);
    Place inside = at_rows(place, true);
    inside.is_nested = true;
    walk(*expr->query, inside);
  }

  void walk_arguments(const Expr& expr, const Place& place) {
    const bool is_one_site = expr->is_lazy && expr->kind != Kind::aggregate && expr->kind != Kind::window;
    for (std::size_t i = 0; i < expr->args.size(); ++i) {
      if (!is_worth_walking(expr->args[i])) continue;
      Place inner = place;
      for (const Expr& premise : premises_of(expr, i)) {
        if (inner.late) inner.late_premises.push_back(premise);
        if (!inner.late && !has_loose_measure(premise)) inner.scope.rows.conditions.push_back(premise);
      }
      is_one_site ? walk_beyond_scalars(expr->args[i], inner) : walk(expr->args[i], inner);
    }
  }

  // Into what fails() leaves out.
  void walk_beyond_scalars(const Expr& expr, Place place) {
    place.is_certain = place.is_certain && !expr->query;
    if (expr->query || expr->kind == Kind::aggregate || expr->kind == Kind::window) return walk(expr, place);
    for (const Expr& arg : expr->pure ? Exprs() : expr->args) walk_beyond_scalars(arg, place);
  }

  // Back among the rows that a late expression is made from. An aggregate's arguments are evaluated for all of them.
  static Place at_rows(Place place, bool keeps_premises) {
    for (const Expr& premise : std::exchange(place.late_premises, {})) {
      if (keeps_premises && !has_loose_measure(premise)) place.scope.rows.conditions.push_back(premise);
      if (keeps_premises && has_loose_measure(premise)) place.is_certain = false;
    }
    place.late = nullptr;
    place.is_filter = place.is_after_limit = false;
    return place;
  }

  void add(const Expr& test, const Place& place, bool is_scalar) {
    if (place.late && (place.late->grouped || place.is_after_limit ||
                       contains(all_of({all_of(place.late_premises), test}), Kind::window)))
      return add_late(test, place);
    if (has_loose_measure(test)) return;
    FailureSite site = site_in(at_rows(place, true).scope, test);
    if (place.is_filter) site.context = nullptr;
    std::ranges::copy_if(place.keys, std::back_inserter(site.keys),
                         [&](const Expr& key) { return is_over(key, aliases_of(site.rows)); });
    const std::vector<Source>& sources = site.rows.sources;
    const auto is_function = [](const Source& source) { return source.kind == From::function; };
    site.is_eager = is_scalar && place.is_certain && !sources.empty() && sources[0].table &&
                    std::all_of(sources.begin() + 1, sources.end(), is_function) && tables_of(site.rows).size() == 1;
    sites_.push_back(std::move(site));
  }

  // A group, or a row with its windows, is asked in a subquery.
  void add_late(const Expr& test, const Place& place) {
    Query query = *place.late;
    const Expr failed = is_true(all_of({all_of(place.late_premises), test}));
    query.outputs = {{"_fails", failed}};
    if (!place.is_after_limit) {
      query.having.clear();
      query.distinct = query.with_ties = false;
      query.distinct_on.clear();
      query.order.clear();
      query.limit = query.offset = nullptr;
    }
    Scope scope{place.outer};
    const std::string alias = "_late" + std::to_string(sites_.size());
    scope.rows.sources.push_back(subquery_source(alias, make(std::move(query))));
    sites_.push_back(site_in(scope, column(alias, "_fails", boolean_type())));
  }

  void add_cycles(const Query& recursion, const Place& place) {
    const QueryPtr cycles = cycles_of(recursion);
    if (!cycles) return;
    Scope scope = place.scope;
    const std::string alias = "_cycles" + std::to_string(sites_.size());
    scope.rows.sources.push_back(subquery_source(alias, cycles));
    FailureSite& site = sites_.emplace_back(site_in(scope, column_of(alias, cycles->outputs.back())));
    site.is_cycle = true;
    site.is_eager = std::ranges::any_of(tables_of(*recursion.branches[1]), [&](const TablePtr& table) {
      return std::ranges::none_of(patterns_, [&](const UpdatePattern& pattern) {
        return pattern.table == table && pattern.direction == Direction::gained;
      });
    });
  }

  const std::vector<UpdatePattern>& patterns_;
  std::map<std::string, const Query*> recursions_;
  std::vector<FailureSite> sites_;
};

}  // namespace

std::vector<FailureSite> find_failure_sites(Query denial, const Declared& declared,
                                            const std::vector<UpdatePattern>& patterns) {
  std::vector<Output> compared;
  for (std::size_t i = 0; declared && i < denial.outputs.size(); ++i) {
    if (!declared.identity || std::ranges::count(*declared.identity, i) + std::ranges::count(declared.gaps, i) > 0)
      compared.push_back(denial.outputs[i]);
  }
  denial.outputs = std::move(compared);
  SiteFinder finder(patterns);
  finder.walk(prune(flatten(prune(std::move(denial)))), {});
  return finder.take();
}

}  // namespace icsimp::logic
