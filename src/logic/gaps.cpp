#include "logic/gaps.h"

#include <algorithm>

#include "logic/guards.h"
#include "logic/print_sql.h"

namespace icsimp::logic {
namespace {

// Which truth value of an expression makes for a violation.
enum class Sense { when_true, when_false, unknown };

Sense flipped(Sense sense) {
  return sense == Sense::when_true ? Sense::when_false : sense == Sense::when_false ? Sense::when_true : sense;
}

Relation negated(Relation relation) {
  switch (relation) {
    case Relation::equal:
      return Relation::unequal;
    case Relation::less:
    case Relation::less_equal:
      return Relation::greater;
    case Relation::greater:
    case Relation::greater_equal:
      return Relation::less;
    default:
      return Relation::equal;
  }
}

// In numeric, where no difference overflows.
Expr as_number(const Expr& value) {
  return value->type->scale == Scale::time ? opaque("EXTRACT(epoch FROM {0})", {value}, numeric_type())
                                           : cast(value, numeric_type());
}

void add_comparison_gaps(const Expr& comparison, Sense sense, std::vector<Gap>& gaps) {
  Relation relation = sense == Sense::when_false ? negated(comparison->op.relation) : comparison->op.relation;
  Expr high = comparison->args[0];
  Expr low = comparison->args[1];
  if (relation == Relation::less || relation == Relation::less_equal) std::swap(high, low);
  if (sense == Sense::unknown && relation != Relation::distinct) relation = Relation::unequal;
  if (relation == Relation::equal) return;

  const Expr holds = sense == Sense::unknown     ? truth(true)
                     : sense == Sense::when_true ? comparison
                                                 : negation(comparison);
  const bool two_sided = relation == Relation::unequal || relation == Relation::distinct;
  if (high->type->scale != Scale::none && high->type->scale == low->type->scale) {
    // NaN sorts last: nothing is further apart than a value and NULL.
    const char* format = relation == Relation::distinct ? "COALESCE(abs({0} - {1}), 'NaN')"
                         : two_sided                    ? "abs({0} - {1})"
                                                        : "({0} - {1})";
    gaps.push_back({only_if(holds, opaque(format, {as_number(high), as_number(low)}, numeric_type()))});
  } else if (!two_sided && high->type->is_ordered() && low->type->is_ordered()) {
    // With no distance, neither side may move away from the other.
    gaps.push_back({only_if(holds, high)});
    gaps.push_back({only_if(holds, low), true});
  }
}

std::set<std::string> terms_of(const Expr& tree) {
  std::set<std::string> terms;
  Visit{.on_expr = [&](const Expr& expr) {
    if (expr->kind == Kind::column || expr->kind == Kind::aggregate) terms.insert(to_sql(expr));
    return true;
  }}(tree);
  return terms;
}

// As in `sum(b) = 0 OR sum(a) / sum(b) > 2`. Any other alternative must not hide the later one's gap.
bool is_guard(const Expr& earlier, bool has_gap, const Expr& later) {
  const auto is_zero = [](const Expr& arg) {
    return free_aliases(arg).empty() && arg->pure && (to_sql(arg) == "0" || to_sql(arg).starts_with("(0)::"));
  };
  bool may_fail = false;
  Visit{.on_expr = [&](const Expr& expr) {
    may_fail = may_fail || expr->may_fail;
    return !may_fail;
  }}(later);
  return may_fail && (!has_gap || std::ranges::any_of(earlier->args, is_zero)) &&
         overlap(terms_of(earlier), terms_of(later));
}

// How far a row is from meeting each comparison with an aggregate in `condition`.
void add_distances(const Expr& condition, bool wanted, const Measures& measures, Exprs& distances) {
  if (condition->kind == Kind::negation) return add_distances(condition->args[0], !wanted, measures, distances);
  if (!condition->may_fail && (condition->kind == Kind::all_of || condition->kind == Kind::any_of)) {
    for (const Expr& arg : condition->args) add_distances(arg, wanted, measures, distances);
  }
  if (!measures.compares_measure(condition)) return;
  std::vector<Gap> gaps;
  add_comparison_gaps(condition, wanted ? Sense::when_false : Sense::when_true, gaps);
  if (gaps.size() != 1) return;
  distances.push_back(opaque("CASE WHEN {0} THEN '-Infinity' ELSE {1} END",
                             {wanted ? condition : negation(condition), gaps[0].value}, numeric_type()));
}

// In WHERE, an equality with an aggregate picks a row, such as the latest, and sets no limit.
bool sets_a_limit(const Expr& condition) {
  const Relation relation = (condition->kind == Kind::negation ? condition->args[0] : condition)->op.relation;
  return mirrored(relation) != relation;
}

// Takes out the conditions that have distances, and returns those.
Exprs relax_conditions(Exprs& conditions, bool is_having, const Measures& measures) {
  Exprs distances;
  Exprs kept;
  Exprs removed;
  for (const Expr& condition : conditions) {
    Exprs guards = removed;
    std::erase_if(guards, [&](const Expr& earlier) { return !is_guard(earlier, false, condition); });
    Exprs own;
    if (is_having || sets_a_limit(condition)) add_distances(condition, true, measures, own);
    for (const Expr& distance : own) distances.push_back(guards.empty() ? distance : only_if(all_of(guards), distance));
    const bool loses_its_guard = !guards.empty() && measures.is_measure(condition);
    (own.empty() && !loses_its_guard ? kept : removed).push_back(condition);
  }
  conditions = std::move(kept);
  return distances;
}

// The same for all the groups and rows that an EXISTS looks for.
Exprs relax(Query& query, const Measures& measures) {
  // The conditions may be what makes these safe.
  const auto is_risky = [&](const Expr& expr) { return expr->may_fail && measures.is_measure(expr); };
  if (std::ranges::any_of(query.outputs, is_risky, &Output::value)) return {};
  query.distinct = false;
  if (is_identified_by_group(query)) return relax_conditions(query.having, true, measures);
  if (!is_plain(query)) return {};
  const bool needs_having = std::ranges::any_of(query.from.conditions, is_risky);
  Exprs distances = relax_conditions(query.from.conditions, false, measures);
  for (Source& source : query.from.sources) {
    if (!source.query || needs_having) continue;
    Query inner = *source.query;
    const Exprs found = relax(inner, measures);
    for (const Expr& distance : found) distances.push_back(column_of(source.alias, add_output(inner, distance)));
    if (!found.empty()) source.query = make(std::move(inner));
  }
  return distances;
}

// Which makes no difference to EXISTS.
bool is_limit_of_one(const Expr& limit) {
  return limit && (to_sql(limit) == "LIMIT 1" || to_sql(limit) == "LIMIT (1)::bigint");
}

Expr over_rows(Query query, const char* aggregation, const Expr& value) {
  query.outputs = {{"_gap", value}};
  Query total = wrap(make(std::move(query)), "_gaps");
  total.grouped = true;
  total.outputs[0].value = aggregate(aggregation, {total.outputs[0].value}, numeric_type());
  return subquery(Kind::scalar, make(std::move(total)), numeric_type());
}

class GapFinder {
 public:
  GapFinder(Block& block, const Measures& measures) : block_(block), measures_(measures) {}

  std::vector<Gap> of_rows() {
    std::vector<Gap> gaps;
    find_in_block(block_, gaps);
    for (Source* source : leaves_of(block_)) {
      if (!source->query) continue;
      export_gaps(*source, gaps, [&](Query& query) { return of_query(query); });
    }
    return gaps;
  }

 private:
  std::vector<Gap> of_query(Query& query) const {
    GapFinder inner(query.from, measures_);
    if (is_plain(query)) return inner.of_rows();
    std::vector<Gap> gaps;
    if (is_identified_by_group(query)) inner.find(all_of(query.having), Sense::when_true, gaps);
    return gaps;
  }

  template <typename Find>
  static void export_gaps(Source& source, std::vector<Gap>& gaps, const Find& find_inside) {
    Query query = *source.query;
    for (const Gap& gap : find_inside(query)) {
      gaps.push_back({column_of(source.alias, add_output(query, gap.value)), gap.grows_downwards});
    }
    source.query = make(std::move(query));
  }

  void find_in_block(const Block& block, std::vector<Gap>& gaps) {
    find(all_of(block.conditions), Sense::when_true, gaps);
    for (const Source& source : block.sources) {
      for (const Block& side : source.sides) find_in_block(side, gaps);
    }
  }

  void find(const Expr& expr, Sense sense, std::vector<Gap>& gaps) {
    if (measures_.compares_measure(expr)) return find_in_comparison(expr, sense, gaps);
    switch (expr->kind) {
      case Kind::all_of:
      case Kind::any_of:
        return find_in_connective(expr, sense, gaps);
      case Kind::negation:
        return find(expr->args[0], flipped(sense), gaps);
      case Kind::choice:
        return find_in_choice(expr, sense, gaps);
      case Kind::column:
        return find_behind_column(expr, sense, gaps);
      case Kind::exists:
        if (sense == Sense::when_true) find_worst(*expr->query, gaps);
        if (sense == Sense::when_false && !expr->query->only_for_nulls) find_nearest(expr, gaps);
        return;
      case Kind::scalar:
        return find_in_scalar(*expr->query, sense, gaps);
      case Kind::aggregate:
      case Kind::window:
        return;
      default:
        for (const Expr& arg : expr->args) find(arg, expr->kind == Kind::is_true ? sense : Sense::unknown, gaps);
    }
  }

  void find_in_comparison(const Expr& comparison, Sense sense, std::vector<Gap>& gaps) {
    const Relation relation = comparison->op.relation;
    for (std::size_t side = 0; side < 2; ++side) {
      const Expr& other = comparison->args[1 - side];
      const bool asks_equality =
          relation == Relation::equal || relation == Relation::unequal || relation == Relation::distinct;
      if (!asks_equality || !(is_truth(other, true) || is_truth(other, false))) continue;
      return find(comparison->args[side], is_truth(other, relation == Relation::equal) ? sense : flipped(sense), gaps);
    }
    add_comparison_gaps(comparison, sense, gaps);
  }

  void find_in_connective(const Expr& connective, Sense sense, std::vector<Gap>& gaps) {
    std::vector<bool> has_gap;
    for (const Expr& arg : connective->args) {
      std::vector<Gap> inner;
      find(arg, sense, inner);
      Exprs reached;
      for (std::size_t i = 0; !inner.empty() && i < has_gap.size(); ++i) {
        const Expr& earlier = connective->args[i];
        if (!is_guard(earlier, has_gap[i], arg)) continue;
        reached.push_back(goes_past(connective, earlier));
      }
      for (const Gap& gap : inner) {
        gaps.push_back({reached.empty() ? gap.value : only_if(all_of(reached), gap.value), gap.grows_downwards});
      }
      has_gap.push_back(!inner.empty());
    }
  }

  // The gap of a result counts only while that result is chosen.
  void find_in_choice(const Expr& choice, Sense sense, std::vector<Gap>& gaps) {
    const Exprs& args = choice->args;
    Exprs reached;
    for (std::size_t i = 0; i < args.size(); i += 2) {
      const bool is_default = i + 1 == args.size();
      const Expr& result = args[is_default ? i : i + 1];
      const Expr test = is_default ? truth(true) : args[i];
      std::vector<Gap> inner;
      find(result, sense, inner);
      if (sense != Sense::unknown && is_truth(result, sense == Sense::when_true)) find(test, Sense::when_true, inner);
      if (sense != Sense::unknown && is_truth(result, sense != Sense::when_true)) find(test, Sense::when_false, gaps);
      for (const Gap& gap : inner) {
        gaps.push_back({only_if(all_of({all_of(reached), test}), gap.value), gap.grows_downwards});
      }
      reached.push_back(negation(is_true(test)));
    }
  }

  // The comparison may stand in a subquery's select list.
  void find_behind_column(const Expr& read, Sense sense, std::vector<Gap>& gaps) {
    if (read->type->id != boolean_type()->id || !measures_.is_measure(read)) return;
    for (Source* source : leaves_of(block_)) {
      if (source->alias != read->alias) continue;
      export_gaps(*source, gaps, [&](Query& query) {
        std::vector<Gap> inner;
        const Expr value = std::ranges::find(query.outputs, read->text, &Output::name)->value;
        GapFinder(query.from, measures_).find(value, sense, inner);
        return inner;
      });
    }
  }

  void find_in_scalar(Query query, Sense sense, std::vector<Gap>& gaps) const {
    if (query.form != Form::select || query.distinct || query.outputs.size() != 1) return;
    std::vector<Gap> inner;
    GapFinder(query.from, measures_).find(query.outputs[0].value, sense, inner);
    for (const Gap& gap : inner) {
      query.outputs[0].value = gap.value;
      gaps.push_back({subquery(Kind::scalar, make(query), gap.value->type), gap.grows_downwards});
    }
  }

  // The gap of an EXISTS is that of its worst row.
  void find_worst(Query query, std::vector<Gap>& gaps) const {
    for (const Gap& gap : of_query(query)) {
      if (gap.value->type->scale == Scale::number) gaps.push_back({over_rows(query, "max({0})", gap.value)});
    }
  }

  // That of a NOT EXISTS is that of the group that comes nearest to its HAVING. No group at all is worst: NaN sorts
  // last.
  void find_nearest(const Expr& exists, std::vector<Gap>& gaps) const {
    Query relaxed = *exists->query;
    if (is_limit_of_one(relaxed.limit)) relaxed.limit = relaxed.order = nullptr;
    for (const Expr& distance : relax(relaxed, measures_)) {
      gaps.push_back({only_if(negation(exists), over_rows(relaxed, "COALESCE(min({0}), 'NaN')", distance))});
    }
  }

  Block& block_;
  const Measures& measures_;
};

}  // namespace

bool is_identified_by_group(const Query& query) {
  if (query.form != Form::select || !query.grouped) return false;
  return query.shows_only || (!query.distinct && query.distinct_on.empty() && !query.limit && !returns_sets(query) &&
                              windows_of(query).empty());
}

Measures::Measures(const Query& query) {
  // Inner sources come first.
  Rewrite{.on_source = [&](const Source& source) { learn(source); }}(query);
}

void Measures::learn(const Source& source) {
  if (!source.query || !(is_plain(*source.query) || is_identified_by_group(*source.query))) return;
  for (const Output& output : source.query->outputs) {
    if (is_measure(output.value)) columns_.insert({source.alias, output.name});
  }
}

bool Measures::is_measure(const Expr& expr) const {
  switch (expr->kind) {
    case Kind::aggregate:
      return true;
    case Kind::column:
      return columns_.contains(name_of(expr));
    case Kind::scalar:
      return expr->query->outputs.size() == 1 && is_measure(expr->query->outputs[0].value);
    case Kind::window:
      return false;
    default:
      return std::ranges::any_of(expr->args, [&](const Expr& arg) { return is_measure(arg); });
  }
}

bool Measures::compares_measure(const Expr& expr) const {
  return expr->kind == Kind::comparison && expr->op.relation != Relation::other && is_measure(expr);
}

std::vector<Gap> measure_gaps(Block& block, const Measures& measures) { return GapFinder(block, measures).of_rows(); }

}  // namespace icsimp::logic
