#include "logic/normalise/split.h"

#include <algorithm>

#include "logic/ir/traverse.h"
#include "logic/normalise/flatten.h"
#include "logic/normalise/prune.h"
#include "support/user_error.h"

namespace icsimp::logic {
namespace {

constexpr std::size_t max_denials = 1000;

bool skips_rows(const Query& query) { return query.offset && query.offset->number != 0; }

// DISTINCT, ORDER BY and LIMIT at the top only decide what is shown. OFFSET decides what there is.
Query as_top_level(Query query) {
  if (skips_rows(query)) {
    query.limit = nullptr;
    query.with_ties = false;
    const std::string alias = "_skipped" + std::to_string(query.size);
    return as_top_level(wrap(make(std::move(query)), alias));
  }
  query.distinct = false;
  query.distinct_on.clear();
  query.order.clear();
  query.limit = query.offset = nullptr;
  query.with_ties = false;
  query.shows_only = true;
  // So does a set-returning function in the select list: a violation shows its first value, or NULL.
  for (Output& output : query.outputs) {
    if (!output.value->returns_set || query.grouped || contains(output.value, Kind::window)) continue;
    const Query first{.outputs = {output}, .limit = bigint(1)};
    output.value = subquery(Kind::scalar, make(first), output.value->type);
  }
  return query;
}

class Splitter {
 public:
  explicit Splitter(bool assertion) : assertion_(assertion) {}

  std::vector<Query> take() { return std::move(denials_); }

  void add_top_level(const Query& rule, bool names_a_rule) {
    if (rule.form == Form::union_of) {
      for (const QueryPtr& branch : rule.branches) add_top_level(*branch, names_a_rule);
      return;
    }
    Query top = as_top_level(rule);
    // In an assertion, the one subquery of a branch is the query of a NOT EXISTS.
    if (names_a_rule && top.from.sources.size() == 1 && top.from.sources[0].query) {
      top.from.sources[0].query = make(as_top_level(*top.from.sources[0].query));
    }
    add(top.form == Form::select && !top.grouped ? std::move(top) : wrap(make(std::move(top)), "_group"));
  }

 private:
  void add(Query query) {
    if (denials_.size() >= max_denials) {
      throw UserError(sqlstate::statement_too_complex,
                      "definition splits into more than " + std::to_string(max_denials) + " denials",
                      "Each branch of a UNION is a denial, and so is each way to violate an assertion. Joined, they "
                      "multiply. Declare it as several constraints.");
    }
    merge_all(query);
    if (distribute_union(query) || (assertion_ && (split_disjunction(query) || pull_up_exists(query)))) return;
    denials_.push_back(std::move(query));
  }

  // Nothing at the top level depends on the order of rows.
  static void merge_all(Query& query) {
    for (bool sorted = true; sorted;) {
      merge_subqueries(query);
      sorted = false;
      for (Source& source : query.from.sources) {
        if (!source.query || source.query->order.empty() || !is_plain(*source.query)) continue;
        source.query = make(as_top_level(*source.query));
        sorted = true;
      }
    }
  }

  bool distribute_union(const Query& query) {
    for (std::size_t at = 0; at < query.from.sources.size(); ++at) {
      const QueryPtr& set = query.from.sources[at].query;
      if (!set || set->form != Form::union_of) continue;
      for (const QueryPtr& branch : set->branches) {
        Query copy = query;
        copy.from.sources[at].query = branch;
        add(std::move(copy));
      }
      return true;
    }
    return false;
  }

  bool split_disjunction(const Query& query) {
    const Exprs& conditions = query.from.conditions;
    const auto found = std::ranges::find(conditions, Kind::any_of, &Node::kind);
    if (!query.from.sources.empty() || found == conditions.end()) return false;
    for (const Expr& alternative : (*found)->args) {
      Query copy = query;
      copy.from.conditions.erase(copy.from.conditions.begin() + (found - conditions.begin()));
      add_condition(copy.from.conditions, alternative);
      add(std::move(copy));
    }
    return true;
  }

  bool pull_up_exists(const Query& query) {
    const Exprs& conditions = query.from.conditions;
    const auto found = std::ranges::find(conditions, Kind::exists, &Node::kind);
    if (!query.from.sources.empty() || found == conditions.end()) return false;
    Query copy = query;
    copy.from.conditions.erase(copy.from.conditions.begin() + (found - conditions.begin()));
    copy.from.sources.push_back(subquery_source("_group", make(strip_for_exists(as_top_level(*(*found)->query)))));
    add(std::move(copy));
    return true;
  }

  bool assertion_;
  std::vector<Query> denials_;
};

}  // namespace

Query as_one_denial(Query rule) {
  if (!skips_rows(rule) && rule.distinct_on.empty()) rule.order.clear();
  if (!skips_rows(rule)) rule.offset = nullptr;
  rule.limit = nullptr;
  rule.with_ties = false;
  if (!is_plain(rule)) rule = wrap(make(std::move(rule)), "_result");
  merge_subqueries(rule);
  return rule;
}

std::vector<Query> split_denials(const Query& rule, bool assertion) {
  Splitter splitter(assertion);
  splitter.add_top_level(rule, assertion);
  return splitter.take();
}

}  // namespace icsimp::logic
