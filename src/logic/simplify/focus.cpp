#include "logic/simplify/focus.h"

#include <algorithm>
#include <functional>

#include "logic/ir/partitions.h"
#include "logic/normalise/flatten.h"
#include "logic/patterns/neighbours.h"
#include "logic/patterns/recursion.h"
#include "logic/simplify/solve.h"

namespace icsimp::logic {
namespace {

// States a condition about whichever expression yields an output.
using Test = std::function<Expr(const Expr&)>;

struct Demands {
  std::vector<Test> tests;  // by output; null for none
  Exprs values;             // for the tests that are a plain equality
};

QueryPtr push_into(const QueryPtr& query, const Demands& demands);

// Demands on other columns than the keys of a window still tell which partitions are wanted.
QueryPtr keep_partitions(Query query, const Demands& demands) {
  const Exprs keys = partition_keys(query);
  if (keys.empty() || query.grouped || query.from.sources.empty()) return nullptr;
  // Windows can be nested, and the server cuts long names short.
  const std::string prefix = "p" + leaves_of(query.from).at(0)->alias;
  if (prefix.size() > 48) return nullptr;
  Query wanted{.from = query.from, .distinct = true};
  for (std::size_t i = 0; i < demands.tests.size(); ++i) {
    const Expr& value = query.outputs[i].value;
    if (demands.tests[i] && value->pure) wanted.from.conditions.push_back(demands.tests[i](value));
  }
  if (wanted.from.conditions.size() == query.from.conditions.size()) return nullptr;
  for (const Expr& key : keys) wanted.outputs.push_back({"_" + std::to_string(wanted.outputs.size() + 1), key});
  const Source partitions = subquery_source("_" + prefix, make(with_own_aliases(wanted, prefix + "_")));
  const Exprs columns = columns_of(partitions);
  for (std::size_t i = 0; i < keys.size(); ++i) query.from.conditions.push_back(same(keys[i], columns[i]));
  query.from.sources.insert(query.from.sources.begin(), partitions);
  return make(std::move(query));
}

QueryPtr push_into_select(Query query, const Demands& demands) {
  const std::size_t before = query.from.conditions.size();
  for (std::size_t i = 0; i < demands.tests.size(); ++i) {
    const Expr& value = query.outputs[i].value;
    if (demands.tests[i] && is_partitioned_by(query, value)) query.from.conditions.push_back(demands.tests[i](value));
  }
  return query.from.conditions.size() == before ? keep_partitions(std::move(query), demands) : make(std::move(query));
}

QueryPtr push_into_branches(Query query, const Demands& demands) {
  bool pushed = false;
  for (QueryPtr& branch : query.branches) {
    Demands own = demands;
    for (std::size_t i = 0; i < own.tests.size(); ++i) {
      if (!branch->outputs[i].value->type->same_as(*query.outputs[i].value->type)) own.tests[i] = nullptr;
    }
    if (QueryPtr narrowed = push_into(branch, own)) {
      branch = std::move(narrowed);
      pushed = true;
    }
  }
  return pushed ? make(std::move(query)) : nullptr;
}

// The result may lack rows that fail the demands, so the caller keeps its conditions.
QueryPtr push_into(const QueryPtr& query, const Demands& demands) {
  if (query->form == Form::select) return push_into_select(*query, demands);
  if (query->form == Form::recursion) return focus_recursion(*query, demands.tests, demands.values);
  return push_into_branches(*query, demands);
}

// Works out, source by source, which rows of a block the known values lead to.
class BlockFocus {
 public:
  BlockFocus(Block& block, Aliases unknown) : block_(block), unknown_(std::move(unknown)) {
    index_conditions();
    unknown_.merge(aliases_of(block));
    for (std::size_t i = 0; i < block.sources.size(); ++i) waiting_.push_back(i);
  }

  void run() {
    do {
      add_memberships();
    } while (advance([&](Source& source) { return reach_simple(source, true); }) ||
             advance([&](Source& source) { return reach_subquery(source); }) ||
             advance([&](Source& source) { return reach_optional(source); }) ||
             advance([&](Source& source) { return reach_simple(source, false); }));
    for (const std::size_t i : waiting_) {
      if (block_.sources[i].kind == From::optional) BlockFocus(block_.sources[i].sides[0], unknown_).run();
    }
    if (pushed_) sort_by_dependency();
  }

 private:
  void index_conditions() {
    Exprs pure;
    std::ranges::copy_if(block_.conditions, std::back_inserter(pure), &Node::pure);
    conditions_ = conditions_by_alias(pure);
  }

  bool advance(const std::function<bool(Source&)>& reach) {
    return std::erase_if(waiting_, [&](std::size_t i) {
             Source& source = block_.sources[i];
             if (!reach(source)) return false;
             for (const std::string& alias : aliases_of(Block{{source}})) unknown_.erase(alias);
             return true;
           }) > 0;
  }

  // Whether it depends on the change, and on no row that is still unknown.
  template <typename Tree>
  [[nodiscard]] bool is_known(const Tree& tree, const std::string& except = {}) const {
    Aliases used = free_aliases(tree);
    used.erase(except);
    return !overlap(used, unknown_) && (!used.empty() || contains(tree, Kind::parameter));
  }

  [[nodiscard]] bool is_anchored(const Source& source, bool by_equality) {
    return std::ranges::any_of(conditions_[source.alias], [&](const Expr& condition) {
      return (!by_equality || is_link(condition) || condition->kind == Kind::contains || condition->op.contains) &&
             is_known(condition, source.alias);
    });
  }

  // An equality leads to few rows, so it is tried before any other condition.
  bool reach_simple(Source& source, bool by_equality) {
    if (source.kind == From::self) return true;
    if (source.kind == From::function) return !overlap(free_aliases(source), unknown_);
    const bool is_focused = source.query && source.query->focused;
    if (is_focused && !is_plain(*source.query)) return is_known(source);
    if (is_focused && by_equality && is_in_walk() && fence(source)) return true;
    return (source.table || is_focused) && is_anchored(source, by_equality);
  }

  [[nodiscard]] bool is_in_walk() const {
    return std::ranges::any_of(block_.sources, [](const Source& source) {
      return source.kind == From::self || (source.query && source.query->form == Form::recursion);
    });
  }

  // The planner has no statistics for a changed table's stand-in, and a recursion multiplies its guesses.
  // Behind OFFSET 0, the stand-in is planned as one lookup.
  bool fence(Source& source) {
    if (!push_demands(source)) return false;
    Query fenced = *source.query;
    fenced.offset = bigint(0);
    source.query = make(std::move(fenced));
    return true;
  }

  bool reach_subquery(Source& source) {
    if (!source.query || source.query->focused || overlap(free_aliases(source), unknown_)) return false;
    return push_demands(source) || is_known(source);
  }

  bool push_demands(Source& source) {
    const Exprs columns = columns_of(source);
    Demands demands{std::vector<Test>(columns.size()), Exprs(columns.size())};
    for (std::size_t i = 0; i < columns.size(); ++i) {
      for (const Expr& condition : conditions_[source.alias]) add_demand(condition, columns[i], demands, i);
    }
    QueryPtr narrowed = push_into(source.query, demands);
    if (!narrowed) return false;
    source.query = std::move(narrowed);
    return pushed_ = true;
  }

  void add_demand(const Expr& condition, const Expr& wanted, Demands& demands, std::size_t output) const {
    const auto is_wanted = [&](const Expr& operand) {
      const Expr& core = without_relabel(operand);
      return core->kind == Kind::column && name_of(core) == name_of(wanted);
    };
    if (demands.values[output]) return;
    if (condition->kind == Kind::is_null && is_wanted(condition->args[0])) demands.tests[output] = is_null;
    if (!is_link(condition) || !condition->op.agrees_with(wanted->type->equality)) return;
    for (std::size_t side = 0; side < 2; ++side) {
      const Expr& other = condition->args[1 - side];
      if (!is_wanted(condition->args[side]) || !other->pure || !is_known(other)) continue;
      demands.tests[output] = [condition, name = name_of(wanted)](const Expr& value) {
        return substitution({{name, value}})(condition);
      };
      if (is_equality(condition) && other->type->collation == wanted->type->collation) demands.values[output] = other;
    }
  }

  bool reach_optional(Source& source) {
    if (source.kind != From::optional || overlap(free_aliases(source), unknown_)) return false;
    BlockFocus(source.sides[0], unknown_).run();
    return true;
  }

  // `x = ANY (a)` and `unnest(a) = x` cannot use an index on a, but the containment that they imply can.
  void add_memberships() {
    Exprs tests;
    for (const Expr& condition : block_.conditions) {
      if (condition->membership) {
        consider(condition, condition->args[0], condition->args[1], condition->args[0]->type, tests);
      }
      for (std::size_t side = 0; side < 2 && is_equality(condition); ++side) {
        for (const Source& source : block_.sources) {
          if (source.kind != From::function || !source.call->membership) continue;
          const Expr listed = columns_of(source).at(0);
          const Expr& operand = without_relabel(condition->args[side]);
          if (operand->kind != Kind::column || name_of(operand) != name_of(listed) ||
              !condition->op.agrees_with(listed->type->equality)) {
            continue;
          }
          consider(source.call, without_relabel(condition->args[1 - side]), source.call->args[0], listed->type, tests);
        }
      }
    }
    block_.conditions.insert(block_.conditions.end(), tests.begin(), tests.end());
    if (!tests.empty()) index_conditions();
  }

  void consider(const Expr& holder, const Expr& member, const Expr& container, const TypePtr& type, Exprs& tests) {
    if (!member->pure || !is_known(member) || !overlap(free_aliases(container), unknown_)) return;
    const Expr test = membership_test(holder, member, container, type);
    if (test && tested_.insert(holder).second) tests.push_back(test);
  }

  void sort_by_dependency() {
    std::vector<Source> rest = std::exchange(block_.sources, {});
    Aliases unplaced = aliases_of(Block{rest});
    while (!rest.empty()) {
      const auto next =
          std::ranges::find_if(rest, [&](const Source& source) { return !overlap(free_aliases(source), unplaced); });
      const auto chosen = next == rest.end() ? rest.begin() : next;
      for (const std::string& alias : aliases_of(Block{{*chosen}})) unplaced.erase(alias);
      block_.sources.push_back(std::move(*chosen));
      rest.erase(chosen);
    }
  }

  Block& block_;
  std::map<std::string, Exprs> conditions_;  // the pure ones, by alias
  Aliases unknown_;
  std::vector<std::size_t> waiting_;
  std::set<Expr> tested_;
  bool pushed_ = false;
};

const Node* parameter_operand(const Expr& expr) {
  if (expr->kind != Kind::same) return nullptr;
  const auto found =
      std::ranges::find_if(expr->args, [](const Expr& arg) { return arg->kind == Kind::parameter && arg->index != 0; });
  return found == expr->args.end() ? nullptr : found->get();
}

}  // namespace

Query focus(Query query) {
  return Rewrite{.enter = [](Query& level) {
    solve_equalities(level.from);
    BlockFocus(level.from, {}).run();
  }}(flatten(std::move(query)));
}

std::vector<std::size_t> null_sensitive_parameters(const Query& query) {
  std::set<std::size_t> found;
  Visit{.on_expr = [&](const Expr& expr) {
    if (const Node* operand = parameter_operand(expr)) found.insert(operand->index - 1);
    return true;
  }}(query);
  return {found.begin(), found.end()};
}

Query assume_nulls(Query query, const std::vector<bool>& null) {
  return Rewrite{.on_expr = [&](const Expr& expr) -> Expr {
    const Node* operand = parameter_operand(expr);
    if (!operand) return nullptr;
    const Expr& other = expr->args[expr->args[0].get() == operand ? 1 : 0];
    return null.at(operand->index - 1) ? is_null(other) : compare(expr->args[0], expr->op, expr->args[1]);
  }}(std::move(query));
}

}  // namespace icsimp::logic
