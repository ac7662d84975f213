#include "logic/gaps.h"

#include <algorithm>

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

Expr only_if(const Expr& condition, const Expr& value) {
  return opaque("CASE WHEN {0} THEN {1} END", {condition, value}, value->type);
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
    if (measures_.compares_measure(expr)) return add_comparison_gaps(expr, sense, gaps);
    switch (expr->kind) {
      case Kind::negation:
        return find(expr->args[0], flipped(sense), gaps);
      case Kind::choice:
        return find_in_choice(expr, sense, gaps);
      case Kind::column:
        return find_behind_column(expr, sense, gaps);
      case Kind::exists:
        if (sense == Sense::when_true) find_worst(*expr->query, gaps);
        return;
      case Kind::scalar:
        return find_in_scalar(*expr->query, sense, gaps);
      case Kind::aggregate:
      case Kind::window:
        return;
      default:
        const bool logical = expr->kind == Kind::all_of || expr->kind == Kind::any_of || expr->kind == Kind::is_true;
        for (const Expr& arg : expr->args) find(arg, logical ? sense : Sense::unknown, gaps);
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
      if (gap.value->type->scale != Scale::number) continue;
      query.outputs = {{"_gap", gap.value}};
      Query worst = wrap(make(query), "_gaps");
      worst.grouped = true;
      worst.outputs[0].value = aggregate("max({0})", {worst.outputs[0].value}, numeric_type());
      gaps.push_back({subquery(Kind::scalar, make(std::move(worst)), numeric_type())});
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
