#include "logic/identity/gaps.h"

#include <algorithm>

#include "logic/identity/findings.h"
#include "logic/identity/lists.h"
#include "logic/identity/nearest.h"
#include "logic/identity/worst.h"

namespace icsimp::logic {
namespace {

class GapFinder {
 public:
  GapFinder(Block& block, const Measures& measures, std::size_t& aliases)
      : block_(block), measures_(measures), aliases_(aliases) {}

  Findings of_rows() {
    Findings found = of_conditions(block_);
    for (Source* source : leaves_of(block_)) {
      if (source->query) append(found, exported(*source, [&](Query& query) { return of_query(query); }));
    }
    drop_selections(found);
    return found;
  }

 private:
  GapFinder inside(Query& query) const { return {query.from, measures_, aliases_}; }

  [[nodiscard]] std::string new_alias(const std::string& stem) const { return stem + std::to_string(++aliases_); }

  Findings of_query(Query& query) const {
    if (query.form == Form::union_of && query.all && !is_limited(query)) return of_branches(query);
    if (!is_identified_by_rows(query) && !is_identified_by_group(query))
      return of_result(query, [&](Query& rows) { return inside(rows).of_rows(); });
    GapFinder inner = inside(query);
    if (!query.grouped) return inner.of_rows();
    Findings found = worst_of_group(inner.of_rows(), query);
    append(found, inner.find(all_of(query.having), Sense::when_true));
    drop_selections(found);
    return found;
  }

  // Each gap is a further column, which is NULL in the other branches.
  Findings of_branches(Query& set) const {
    const std::string alias = new_alias("_branch");
    std::vector<Query> branches;
    Findings found;
    std::vector<std::size_t> owners;
    for (const QueryPtr& given : set.branches) {
      Source branch = subquery_source(alias, given);
      append(found, exported(branch, [&](Query& query) { return of_query(query); }));
      owners.resize(found.size(), branches.size());
      branches.emplace_back(wrap(branch.query, alias)).outputs.resize(set.outputs.size());
    }
    if (!has_a_gap(found)) return found;
    for (std::size_t i = 0; i < found.size(); ++i) {
      Expr& gap = found[i].gap.value;
      if (!gap) continue;
      const std::string name = alias + "_" + std::to_string(i);
      for (std::size_t at = 0; at < branches.size(); ++at)
        branches[at].outputs.push_back({name, at == owners[i] ? gap : null_of(gap->type)});
      gap = column(alias, name, gap->type);
    }
    std::vector<QueryPtr> padded;
    padded.reserve(branches.size());
    for (Query& branch : branches) padded.push_back(make(std::move(branch)));
    const std::size_t shown = set.outputs.size();
    set = wrap(union_all(std::move(padded)), alias);
    set.outputs.resize(shown);
    return found;
  }

  // A row of DISTINCT, of LIMIT or of a set operation is as bad as the worst row that makes it.
  Findings of_result(Query& query, const std::function<Findings(Query&)>& find_in_maker) const {
    Query result = wrap(make(query), new_alias("_made"));
    Findings found;
    for (const QueryPtr& maker : makers_of_result(query)) {
      Query rows = wrap(maker, new_alias("_maker"));
      const Findings own = find_in_maker(rows);
      for (std::size_t i = 0; i < result.outputs.size(); ++i) {
        const Expr& value = rows.outputs[i].value;
        if (value->type->is_ordered()) rows.from.conditions.push_back(same(value, result.outputs[i].value));
      }
      append(found, worst_of_rows(own, rows));
    }
    for (Finding& each : found) each.gap.needs_watching = true;
    if (has_a_gap(found)) query = std::move(result);
    return found;
  }

  static Findings exported(Source& source, const std::function<Findings(Query&)>& find_inside) {
    Query query = *source.query;
    Findings found =
        carry(find_inside(query), [&](const Expr& gap) { return column_of(source.alias, add_output(query, gap)); });
    source.query = make(std::move(query));
    return found;
  }

  Findings of_conditions(const Block& block) {
    Findings found = find(all_of(block.conditions), Sense::when_true);
    for (const Source& source : block.sources) {
      for (const Block& side : source.sides) append(found, of_conditions(side));
      if (is_anti_join(source, block)) append(found, of_nearest_partner(source.sides[0]));
    }
    return found;
  }

  static bool is_anti_join(const Source& join, const Block& block) {
    const auto finds_no_partner = [&](const Expr& test) {
      return test->kind == Kind::is_null && aliases_of(join.sides[0]).contains(without_relabel(test->args[0])->alias);
    };
    return join.kind == From::optional && std::ranges::any_of(block.conditions, finds_no_partner);
  }

  // As for the NOT EXISTS that the join stands for. Inside the gap, the side's aliases must not hide the join's own.
  [[nodiscard]] Findings of_nearest_partner(const Block& side) const {
    const Rewrite apart{.on_expr = [&](const Expr& expr) -> Expr {
      if (!expr->query) return nullptr;
      return subquery(expr->kind, make(with_own_aliases(*expr->query, new_alias("_partner"))), expr->type);
    }};
    return carry(of_nearest_row(subquery(Kind::exists, make(Query{.from = side}))),
                 [&](const Expr& gap) { return apart(gap); });
  }

  Findings find(const Expr& expr, Sense sense) {
    if (measures_.compares_measure(expr)) return in_comparison(expr, sense);
    if (measures_.compares_measure_with_list(expr)) return in_list_test(expr, sense);
    switch (expr->kind) {
      case Kind::all_of:
      case Kind::any_of:
        return in_connective(expr, sense);
      case Kind::is_true: {
        Findings found = find(expr->args[0], sense);
        if (sense == Sense::when_false) make_greatest_when(truth(true), found);
        return found;
      }
      case Kind::guarded:
        return find(expr->args[1], sense);
      case Kind::negation:
        return find(expr->args[0], flipped(sense));
      case Kind::choice:
        return in_choice(expr, sense);
      case Kind::column:
        return unknown_when(is_null(expr), behind_column_once(expr, sense));
      case Kind::exists:
        if (expr->query->only_for_nulls || sense == Sense::unknown) return {};
        return sense == Sense::when_true ? of_worst_row(*expr->query) : of_nearest_row(expr);
      case Kind::scalar:
        return unknown_when(is_null(expr), in_scalar(*expr->query, sense));
      case Kind::aggregate:
      case Kind::window:
        return {};
      default: {
        Findings found;
        for (const Expr& arg : expr->args) append(found, find(arg, Sense::unknown));
        return found;
      }
    }
  }

  Findings in_comparison(const Expr& comparison, Sense sense) {
    const Relation relation = comparison->op.relation;
    for (std::size_t side = 0; side < 2; ++side) {
      const Expr& other = comparison->args[1 - side];
      const bool asks_equality =
          relation == Relation::equal || relation == Relation::unequal || relation == Relation::distinct;
      if (!asks_equality || !(is_truth(other, true) || is_truth(other, false))) continue;
      const Expr& test = comparison->args[side];
      const Expr agrees = is_truth(other, true) ? test : negation(test);
      const bool takes_null = relation == Relation::distinct || comparison->kind == Kind::same;
      return find(takes_null ? is_true(agrees) : agrees, relation == Relation::equal ? sense : flipped(sense));
    }
    std::vector<Gap> gaps;
    add_comparison_gaps(comparison, sense, gaps);
    if (gaps.empty()) return {Finding()};
    Findings found;
    for (const Gap& gap : gaps) found.push_back({gap, weight_of(comparison, sense, measures_)});
    if (gaps.size() == 1) found[0].is_unknown = is_null(without_division_by_zero(comparison));
    if (found[0].weight != Finding::Weight::count_above_zero) return found;
    for (const Expr& operand : comparison->args) append(found, of_counted_rows(operand));
    return found;
  }

  // `(SELECT count(*) ...) > 0` also says what EXISTS does.
  [[nodiscard]] Findings of_counted_rows(const Expr& count) const {
    if (count->kind != Kind::scalar) return {};
    const Query& total = *count->query;
    const Expr& function = total.outputs[0].value;
    if (function->kind != Kind::aggregate || !function->args.empty() || !total.keys.empty() || !total.having.empty())
      return {};
    Findings found = of_worst_row({.from = total.from});
    for (Finding& each : found) each.weight = Finding::Weight::count_above_zero;
    return found;
  }

  static Findings in_list_test(const Expr& test, Sense sense) {
    return unknown_when(is_null(without_division_by_zero(test)), {{{gap_of_list_test(test, sense)}}});
  }

  Findings in_connective(const Expr& connective, Sense sense) {
    Findings found;
    for (const Expr& arg : connective->args) append(found, find(arg, sense));
    if (sense == Sense::unknown) return found;
    if ((connective->kind == Kind::all_of) == (sense == Sense::when_true)) {
      drop_selections(found);
      return found;
    }
    // An alternative is a reason of its own.
    for (Finding& each : found) each.weight = Finding::Weight::limit;
    for (const Expr& arg : connective->args) {
      const Expr cause = sense == Sense::when_true ? arg : negation(arg);
      if (finds_no_measure(cause) || finds_no_rows(cause, connective, measures_))
        make_greatest_when(without_division_by_zero(cause), found);
    }
    return found;
  }

  // As `sum(x) IS NULL` does, or a test for the missing side of an outer join.
  [[nodiscard]] bool finds_no_measure(const Expr& test) const {
    if (test->kind != Kind::is_null) return false;
    const Expr& value = without_relabel(test->args[0]);
    return measures_.is_measure(value) ||
           std::ranges::any_of(leaves_of(std::as_const(block_)), [&](const Source* source) {
             return value->kind == Kind::column && source->alias == value->alias && source->query &&
                    std::ranges::any_of(columns_of(*source),
                                        [&](const Expr& each) { return measures_.is_measure(each); });
           });
  }

  // The gap of a result counts only while that result is chosen.
  Findings in_choice(const Expr& choice, Sense sense) {
    const Exprs& args = choice->args;
    Findings found;
    Findings passed;  // of the tests that would end the violation
    Exprs reached;
    Exprs violated_by_null;
    for (std::size_t i = 0; i < args.size(); i += 2) {
      const bool is_default = i + 1 == args.size();
      const Expr& result = args[is_default ? i : i + 1];
      const Expr test = is_default ? truth(true) : args[i];
      const auto when = [](const Expr& condition) {
        return [condition](const Expr& gap) { return is_truth(condition, true) ? gap : only_if(condition, gap); };
      };
      const bool violates = sense != Sense::unknown && is_truth(result, sense == Sense::when_true);
      Findings chosen = find(result, sense);
      // Unless the test only chooses among limits, it is a part of the violation.
      const bool may_violate = sense != Sense::unknown && !result->truth && chosen.empty();
      if (violates || may_violate) append(chosen, find(test, Sense::when_true));
      if (sense != Sense::unknown && is_truth(result, sense != Sense::when_true)) {
        Findings own = find(test, Sense::when_false);
        make_greatest_when(truth(true), own);
        append(passed, carry(own, when(all_of(reached))));
      }
      const Expr is_chosen = all_of({all_of(reached), test});
      chosen = unknown_when(truth(true), carry(chosen, when(is_chosen)));
      if (!violated_by_null.empty()) make_greatest_when(any_of(violated_by_null), chosen);
      append(found, carry(chosen, when(truth(true))));
      if (violates && finds_no_measure(test)) violated_by_null.push_back(is_chosen);
      reached.push_back(negation(is_true(test)));
    }
    for (Finding& each : found) each.weight = Finding::Weight::limit;
    append(passed, found);
    drop_selections(passed);
    return passed;
  }

  // Each level of subqueries may read a column twice.
  Findings behind_column_once(const Expr& read, Sense sense) {
    const std::pair key(name_of(read), sense);
    if (!behind_.contains(key)) behind_[key] = without_repeats(behind_column(read, sense));
    return behind_[key];
  }

  // The comparison may stand in a subquery's select list.
  Findings behind_column(const Expr& read, Sense sense) {
    if (read->type->id != boolean_type()->id) return {};
    for (Source* source : leaves_of(block_)) {
      if (source->alias != read->alias || !source->query || !measures_.occurs_in(*source->query)) continue;
      const std::vector<Output>& outputs = source->query->outputs;
      const auto at = static_cast<std::size_t>(std::ranges::find(outputs, read->text, &Output::name) - outputs.begin());
      const auto in_output = [&](Query& query) { return inside(query).find(Expr(query.outputs[at].value), sense); };
      return exported(*source, [&](Query& query) {
        return query.form == Form::select && !query.distinct ? in_output(query) : of_result(query, in_output);
      });
    }
    return {};
  }

  [[nodiscard]] Findings in_scalar(Query query, Sense sense) const {
    if (query.form != Form::select || query.distinct || query.outputs.size() != 1) return {};
    const Expr value = query.outputs[0].value;
    return carry(inside(query).find(value, sense), [&](const Expr& gap) {
      query.outputs[0].value = gap;
      return subquery(Kind::scalar, make(query), gap->type);
    });
  }

  [[nodiscard]] Findings of_worst_row(Query query) const {
    drop_needless_limit(query);
    const Findings found = of_query(query);
    return worst_of_rows(found, query);
  }

  // No row at all is worst: NaN sorts last.
  [[nodiscard]] Findings of_nearest_row(const Expr& exists) const {
    Query relaxed = *exists->query;
    Findings found;
    bool is_nested = false;
    const auto find_inside = [&](Query& level, const Expr& condition, Sense sense) {
      Findings own = inside(level).find(condition, sense);
      is_nested = is_nested || (has_a_gap(own) && (!measures_.compares_measure(condition) || needs_watching(own)));
      return own;
    };
    for (const Expr& distance : relax_exists(relaxed, measures_, find_inside)) {
      const bool reads_other_rows = relaxed.from.conditions.size() != exists->query->from.conditions.size();
      found.push_back({{.value = only_if(negation(exists), over_rows(relaxed, "COALESCE(min({0}), 'NaN')", distance)),
                        .needs_watching = is_nested || reads_other_rows}});
    }
    return found;
  }

  Block& block_;
  const Measures& measures_;
  std::size_t& aliases_;  // how many have been made up
  std::map<std::pair<ColumnName, Sense>, Findings> behind_;
};

}  // namespace

std::vector<Gap> measure_gaps(Block& block, const Measures& measures) {
  std::vector<Gap> gaps;
  std::size_t aliases = 0;
  for (const Finding& each : GapFinder(block, measures, aliases).of_rows()) {
    if (each.gap.value) gaps.push_back(each.gap);
  }
  return gaps;
}

}  // namespace icsimp::logic
