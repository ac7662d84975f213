#include "logic/shortcuts/totals.h"

#include <algorithm>

#include "logic/ir/traverse.h"
#include "logic/normalise/flatten.h"
#include "logic/shortcuts/later_rows.h"
#include "logic/shortcuts/summed_group.h"
#include "logic/simplify/focus.h"

namespace icsimp::logic {
namespace {

constexpr std::size_t max_summaries = 16;

using OnFunction = std::function<Expr(const Expr&)>;

Expr or_zero(const Expr& number) { return opaque("COALESCE({0}, 0)", {number}, number->type); }

Expr sum_over_rows(const Expr& value) { return cast(aggregate("sum({0})", {value}, numeric_type()), value->type); }

// Replaces the query's own aggregates or window functions, and then the parts that `rest` knows.
void replace_functions(Query& query, Kind kind, const OnFunction& replace, const Rewrite& rest) {
  const Aliases own = aliases_of(query.from);
  const Rewrite rewrite{.on_expr = [&](const Expr& expr) -> Expr {
    if (expr->kind == kind) return replace(expr);
    if (!expr->query) return rest.on_expr ? rest.on_expr(expr) : nullptr;
    // An aggregate inside a subquery may be this query's.
    Visit{.on_expr = [&](const Expr& inner) {
      require_summed(inner->kind != Kind::aggregate || !overlap(free_aliases(inner), own));
      return true;
    }}(expr);
    return rest(expr);
  }};
  for_each_late_expr(query, [&](Expr& expr) { expr = rewrite(expr); });
}

// Taking rows from a numeric sum leaves it their decimal places, which a division or a cast would show.
bool can_tell_decimal_places(const Query& query) {
  return has_node(query, [](const Node& node) {
    const bool can_tell = (node.kind == Kind::opaque && !node.wrapping && !node.coalesces) ||
                          node.operation == Operation::divide || node.addition == Addition::mean;
    return can_tell && std::ranges::any_of(node.args, [](const Expr& arg) {
             return arg->type->id == numeric_type()->id && !arg->number;
           });
  });
}

// The rows of one key agree on nothing else.
void require_grouped_by_key(const Query& query, const SummedGroup& group, const std::string& alias) {
  for (const Expr& key : query.keys) {
    const Expr& core = without_relabel(key);
    require_summed(!free_aliases(key).contains(alias) ||
                   (group.is_key(core) && key->type->equality.agrees_with(core->type->equality)));
  }
}

bool has_whole_key(const SummedGroup& group, const Source& source) {
  const std::vector<Column>& columns = source.table->columns;
  return std::ranges::any_of(columns, &Column::in_key) && std::ranges::all_of(columns, [&](const Column& of) {
           return !of.in_key || group.is_key(column_of(source.alias, of));
         });
}

class TotalsWriter {
 public:
  TotalsWriter(const Query& probe, std::size_t parameters, std::vector<Summary>& summaries)
      : next_parameter_(parameters + 1), may_take_rows_(!can_tell_decimal_places(probe)), summaries_(summaries) {}

  Query rewrite(Query query, const GivenValues& outer, const Exprs& wanted = {}) {
    if (query.form != Form::select || query.grouping_sets) return query;
    const GivenValues given = outer.inside(query.from);
    rewrite(query.from, given);
    for_each_late_expr(query, [&](Expr& expr) { expr = rewrite(expr, given); });
    if (!is_one_plain_group(query) && (query.grouped || windows_of(query).empty())) return query;
    for (std::size_t position = 0; position < query.from.sources.size(); ++position) {
      try {
        if (query.from.sources.size() > 1) return joined_group(query, position, given);
        return query.grouped ? lone_group(query, given) : partition(query, given, wanted);
      } catch (const NotSummed&) {
        continue;
      }
    }
    return query;
  }

  std::vector<TotalsScreen::Group> take_groups() { return std::move(groups_); }

 private:
  void rewrite(Block& block, const GivenValues& given) {
    for (Source& source : block.sources) {
      if (source.query) source.query = make(rewrite(*source.query, given, wanted_of(source, block)));
      if (source.kind == From::optional) rewrite(source.sides[0], given.inside(source.sides[0]));
    }
    for (Expr& condition : block.conditions) condition = rewrite(condition, given);
  }

  Expr rewrite(const Expr& whole, const GivenValues& given) {
    return Rewrite{.on_expr = [&](const Expr& expr) -> Expr {
      if (!expr->query) return expr->pure ? expr : nullptr;
      const Query inner = rewrite(*expr->query, given);
      const bool is_one_value = expr->kind == Kind::scalar && expr->query->grouped && is_plain(inner) &&
                                inner.from.sources.empty() && inner.from.conditions.empty();
      return is_one_value ? inner.outputs[0].value : subquery(expr->kind, make(inner), expr->type);
    }}(whole);
  }

  // What the block asks of a subquery's rows, in that one's own terms.
  static Exprs wanted_of(const Source& source, const Block& block) {
    std::map<ColumnName, Expr> values;
    for (const Output& output : source.query->outputs) values[{source.alias, output.name}] = output.value;
    Exprs wanted;
    for (const Expr& condition : block.conditions) {
      if (is_over(condition, {source.alias})) wanted.push_back(substitution(values)(condition));
    }
    return wanted;
  }

  Query lone_group(Query query, const GivenValues& given) {
    const Source table = query.from.sources[0];
    require_summed(table.table && query.order.empty());
    SummedGroup group(query.from, table, given, next_parameter_, query.keys.empty());
    require_grouped_by_key(query, group, table.alias);
    const Rewrite with_stand_ins = group.with_stand_ins();
    Exprs applies;
    for (const Expr& condition : group.other_conditions()) applies.push_back(with_stand_ins(condition));
    if (group.bound()) applies.push_back(negation(is_null(group.bounding_value())));

    // With no GROUP BY, a query has a row even where its conditions leave none.
    const bool is_total = query.keys.empty();
    const auto if_it_applies = [&](const Expr& figure) {
      return is_total && !applies.empty() ? only_if(all_of(applies), figure) : figure;
    };
    replace_functions(
        query, Kind::aggregate,
        [&](const Expr& function) {
          const SummedGroup::Figures all = group.figures_of(function);
          const Expr count = or_zero(if_it_applies(all.count));
          const Expr sum = all.sum ? if_it_applies(all.sum) : nullptr;
          if (!group.bound()) return result_of(function, count, sum);
          return less_rows(function, {all.value, count, sum}, aggregate("count({0})", {all.value}, bigint_type()),
                           sum_over_rows(all.value));
        },
        with_stand_ins);

    if (group.bound()) {
      std::ranges::replace(query.from.conditions, group.bound(), negation(group.bound()));
      return finish(std::move(query), group, true);
    }
    Query row{.outputs = query.outputs, .from = {{}, query.having}};
    if (!is_total) {
      // The planner may evaluate conditions in any order, and a group that is not there must raise no error.
      for (Output& output : row.outputs) output.value = only_if(group.is_there(), output.value);
      applies.push_back(group.is_there());
      row.from.conditions = {only_if(all_of(applies), all_of(query.having))};
    }
    require_summed(!free_aliases(row).contains(table.alias));
    return finish(std::move(row), group, false);
  }

  // FROM account a JOIN entry e ON e.account = a.id GROUP BY a.id: one row stands for all entries.
  Query joined_group(Query query, std::size_t position, const GivenValues& given) {
    const bool is_padded = query.from.sources[position].kind == From::optional;
    Block& block = is_padded ? query.from.sources[position].sides[0] : query.from;
    require_summed(query.grouped && (!is_padded || block.sources.size() == 1));
    Source& place = block.sources[is_padded ? 0 : position];
    const Source table = place;
    require_summed(table.table != nullptr);
    SummedGroup group(block, table, is_padded ? given.inside(block) : given, next_parameter_, false);
    require_summed(!has_whole_key(group, table));
    require_grouped_by_key(query, group, table.alias);

    const std::string alias = "_totals" + std::to_string(next_parameter_);
    Query row{.from = {{}, {group.is_there()}}, .focused = true};
    const auto column_for = [&](const Expr& value) { return column_of(alias, add_output(row, value)); };
    Exprs key;
    for (std::size_t i = 0; i < group.key().size(); ++i) key.push_back(column_for(group.stand_in(i)));
    const Rewrite with_key = group.with_key(key);
    block.conditions = group.other_conditions();
    for (Expr& condition : block.conditions) condition = with_key(condition);
    replace_functions(
        query, Kind::aggregate,
        [&](const Expr& function) {
          if (function->picks_a_row) return function;
          const SummedGroup::Figures all = group.figures_of(function);
          Expr count = column_for(all.count);
          // The row of NULLs that stands for no row counts under count(*), and adds nothing to a column.
          if (is_padded && all.sum)
            require_summed(function->addition != Addition::rows &&
                           without_relabel(function->args.back())->kind == Kind::column);
          if (is_padded && !all.sum) count = opaque("COALESCE({0}, 1)", {count}, bigint_type());
          return result_of(function, or_zero(sum_over_rows(count)),
                           all.sum ? sum_over_rows(column_for(all.sum)) : nullptr);
        },
        with_key);
    place = subquery_source(alias, make(std::move(row)));
    require_summed(!free_aliases(query).contains(table.alias));
    return finish(std::move(query), group, false);
  }

  Query partition(Query query, const GivenValues& given, const Exprs& wanted) {
    const Source table = query.from.sources[0];
    require_summed(table.table != nullptr);
    SummedGroup group(query.from, table, given, next_parameter_, false);
    const Expr order = running_order_of(query);
    const auto start = std::ranges::find_if(wanted, [&](const Expr& condition) {
      if (!order || condition->kind != Kind::negation) return false;
      const Node& test = *condition->args[0];
      return test.kind == Kind::comparison && test.op.relation == Relation::less &&
             test.op.agrees_with(order->type->equality) && are_alike(test.args[0], order) && is_given(test.args[1]);
    });
    const bool is_running = start != wanted.end();
    replace_functions(query, Kind::window,
                      [&](const Expr& function) {
                        for (const Expr& key : std::span(function->args).first(function->window->partition_keys)) {
                          const Expr& core = without_relabel(key);
                          require_summed(group.is_key(core) && key->type->equality.agrees_with(core->type->equality));
                        }
                        require_summed(is_running || sees_all_rows(*function->window));
                        const SummedGroup::Figures all = group.figures_of(function);
                        if (!is_running) return result_of(function, all.count, all.sum);
                        return less_rows(function, all, over_later_rows(function, "count", all.value, bigint_type()),
                                         over_later_rows(function, "sum", all.value, all.value->type));
                      },
                      {});
    if (is_running) query.from.conditions.push_back(*start);
    return finish(std::move(query), group, is_running);
  }

  static bool sees_all_rows(const Window& window) {
    const Frame& frame = window.frame;
    const bool are_all_peers =
        window.order.empty() && frame.unit == Frame::Unit::range && frame.end == Frame::Bound::current_row;
    return frame.start == Frame::Bound::first_row && frame.exclusion == Frame::Exclusion::none &&
           (frame.end == Frame::Bound::last_row || are_all_peers);
  }

  // Over the rows after the frame of a running total.
  static Expr over_later_rows(const Expr& running, const std::string& name, const Expr& value, const TypePtr& type) {
    const auto over = [&](const Window& window) {
      const auto leading = static_cast<std::ptrdiff_t>(window.partition_keys + window.order.size());
      Node function{.kind = Kind::window,
                    .type = type,
                    .args = {running->args.begin(), running->args.begin() + leading},
                    .window = std::make_shared<const Window>(window)};
      function.snippet.add(name + "(").add_hole(function.args.size()).add(")");
      function.args.push_back(value);
      return or_zero(cast(make(std::move(function)), type));
    };
    return difference(over(Window()), over(*running->window));
  }

  [[nodiscard]] Expr less_rows(const Expr& function, const SummedGroup::Figures& all, const Expr& count,
                               const Expr& sum) const {
    require_summed(may_take_rows_ || all.value->type->id != numeric_type()->id || is_integer(function->args.back()));
    const Expr left = difference(all.count, count);
    return result_of(function, left,
                     all.sum ? only_if(opaque("({0} > 0)", {left}), difference(all.sum, or_zero(sum))) : nullptr);
  }

  Query finish(Query query, const SummedGroup& group, bool is_taken_from) {
    const Summary summary = group.summary();
    auto known = std::ranges::find_if(summaries_, [&](const Summary& other) {
      return other.table == summary.table && std::ranges::equal(other.conditions, summary.conditions, are_alike) &&
             std::ranges::equal(other.key, summary.key, are_alike) &&
             std::ranges::equal(other.values, summary.values, are_alike);
    });
    require_summed(known != summaries_.end() || summaries_.size() < max_summaries);
    if (known == summaries_.end()) known = summaries_.insert(known, summary);
    groups_.push_back({static_cast<std::size_t>(known - summaries_.begin()), group.given_key(), is_taken_from});
    next_parameter_ += 1 + 2 * summary.values.size();
    return query;
  }

  std::size_t next_parameter_;
  bool may_take_rows_;
  std::vector<Summary>& summaries_;
  std::vector<TotalsScreen::Group> groups_;
};

}  // namespace

std::optional<TotalsScreen> screen_by_totals(const Query& probe, std::size_t parameters,
                                             std::vector<Summary>& summaries) {
  Query focused = focus(probe);
  focused.outputs.clear();
  TotalsWriter writer(focused, parameters, summaries);
  TotalsScreen screen{writer.rewrite(std::move(focused), {}), writer.take_groups()};
  return screen.groups.empty() ? std::nullopt : std::optional(std::move(screen));
}

}  // namespace icsimp::logic
