#include "logic/patterns/patterns.h"

#include <algorithm>

#include "logic/ir/order.h"
#include "logic/ir/partitions.h"
#include "logic/normalise/full_joins.h"
#include "logic/normalise/prune.h"
#include "logic/patterns/narrow.h"
#include "logic/patterns/recursion.h"
#include "logic/patterns/trace.h"
#include "support/user_error.h"

namespace icsimp::logic {
namespace {

constexpr Interest gains{.gains = true};

// Takes the source at `position` out of a query, and reads its columns from the changed row.
Query fill_atom(Query query, std::size_t position) {
  const auto atom = query.from.sources.begin() + static_cast<std::ptrdiff_t>(position);
  const std::string alias = atom->alias;
  query.from.sources.erase(atom);
  return renaming({{alias, changed_row}})(std::move(query));
}

// About a sixteenth of its length as SQL.
std::size_t weight_of(const Query& query) {
  std::size_t length = 0;
  Visit{.on_expr = [&](const Expr& expr) {
    length += 4 + expr->alias.size() + expr->text.size();
    for (const std::string& part : expr->snippet.text) length += part.size();
    return true;
  }}(query);
  return length / 16;
}

class PatternFinder {
 public:
  std::vector<UpdatePattern> take() { return std::move(patterns_); }

  void find(const Query& cases) {
    for (std::size_t at = 0; at < cases.from.sources.size(); ++at) {
      const Source& source = cases.from.sources[at];
      if (source.table) {
        add({.table = source.table}, fill_atom(cases, at), cases, source.alias);
      } else if (source.query) {
        find_in_subquery(cases, at);
      } else if (source.kind == From::optional) {
        add_all(trace_optional(cases.from, source, gains), cases);
      } else if (source.call) {
        add_all(trace_expr(source.call, any_change), cases);
      }
    }
    add_all(trace_conditions(cases.from.conditions, gains), cases);
    for (const Output& output : cases.outputs) add_all(trace_expr(output.value, any_change), cases);
  }

  void add_all(const Traces& traces, const Query& cases) {
    for (const Trace& trace : traces) add(trace, cases, cases);
  }

 private:
  void find_in_subquery(Query cases, std::size_t at) {
    Source& source = cases.from.sources[at];
    if (source.query->form == Form::recursion && find_in_recursion(cases, at)) return;
    if (!source.query->distinct) {
      Query partitioned = *source.query;
      for (const Expr& key : partition_keys(partitioned)) add_output(partitioned, key);
      source.query = make(std::move(partitioned));
    }
    const Exprs columns = columns_of(source);
    for (Trace& trace : trace_query(*source.query, gains)) {
      for (std::size_t i = 0; i < columns.size(); ++i) {
        const Expr& value = trace.outputs[i].value;
        if (value && value->type->is_ordered()) trace.near.conditions.push_back(same(columns[i], value));
      }
      add(std::move(trace), cases, cases);
    }
  }

  bool find_in_recursion(const Query& cases, std::size_t at) {
    const Source& source = cases.from.sources[at];
    const auto corridors = find_corridors(*source.query);
    if (!corridors) return false;
    const Exprs columns = columns_of(source);
    for (const Corridor& corridor : *corridors) {
      Query near_cases = cases;
      near_cases.from.sources[at].query = corridor.rows;
      const std::size_t before = patterns_.size();
      add(corridor.trace, std::move(near_cases), cases);
      if (patterns_.size() > before && corridor.closes_cycle &&
          are_equated(cases, columns[corridor.start], columns[corridor.end])) {
        patterns_.back().near.conditions.push_back(corridor.closes_cycle);
      }
    }
    return true;
  }

  static bool are_equated(const Query& cases, const Expr& one, const Expr& other) {
    return std::ranges::any_of(cases.from.conditions, [&](const Expr& condition) {
      if (!is_equality(condition) || !condition->op.agrees_with(one->type->equality)) return false;
      const Expr& left = without_relabel(condition->args[0]);
      const Expr& right = without_relabel(condition->args[1]);
      return (are_alike(left, one) && are_alike(right, other)) || (are_alike(left, other) && are_alike(right, one));
    });
  }

  void add(Trace trace, Query near_cases, const Query& cases, const std::string& atom = {}) {
    UpdatePattern pattern{.table = trace.table, .direction = trace.direction, .atom = atom};
    pattern.facts = cases.from.conditions;
    pattern.facts.insert(pattern.facts.end(), trace.near.conditions.begin(), trace.near.conditions.end());

    narrow(trace.near, near_cases);
    const Aliases own = traced_aliases(trace.near);
    pattern.near.sources = std::move(trace.near.sources);
    Exprs conditions = std::exchange(near_cases.from.conditions, {});
    const auto place = [&](const Expr& condition) {
      Exprs& home = is_over(condition, own) ? pattern.near.conditions : near_cases.from.conditions;
      if (std::ranges::none_of(home, [&](const Expr& other) { return other == condition; })) home.push_back(condition);
    };
    std::ranges::for_each(conditions, place);
    std::ranges::for_each(trace.near.conditions, place);
    if (atom.empty() && free_aliases(near_cases).empty()) pattern.obstacle = trace.obstacle;
    pattern.cases = std::move(near_cases);

    Query whole = as_one_query(pattern);
    // The tests of a rule grow with the square of its size.
    total_size_ += weight_of(whole);
    if (total_size_ > max_size) {
      throw UserError(sqlstate::statement_too_complex,
                      "the tests of this definition would have more than " + std::to_string(max_size) + " terms",
                      "Each use of a table gets a test, which is as long as the rule. Split the rule into several "
                      "smaller constraints.");
    }
    if (seen_[{pattern.table, pattern.direction}].insert(std::move(whole)).second)
      patterns_.push_back(std::move(pattern));
  }

  std::vector<UpdatePattern> patterns_;
  std::map<std::pair<TablePtr, Direction>, std::set<Query, ByStructure>> seen_;
  std::size_t total_size_ = 0;
};

}  // namespace

std::vector<UpdatePattern> derive_patterns(const Denial& denial) {
  const Query& cases = denial.watched;
  PatternFinder finder;
  const std::vector<Query> variants = without_full_joins(cases);
  if (variants.empty()) finder.add_all(trace_blindly(cases, "more than six FULL JOINs"), cases);
  for (const Query& variant : variants) finder.find(variant);
  std::vector<UpdatePattern> patterns = finder.take();
  for (UpdatePattern& pattern : patterns) {
    if (pattern.cases.outputs.size() == denial.identity_size) continue;
    pattern.cases.outputs.resize(denial.identity_size);
    pattern.cases = prune(std::move(pattern.cases));
  }
  return patterns;
}

}  // namespace icsimp::logic
