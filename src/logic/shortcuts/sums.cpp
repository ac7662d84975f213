#include "logic/shortcuts/sums.h"

#include <algorithm>
#include <cmath>

#include "logic/ir/order.h"

namespace icsimp::logic {
namespace {

// Thrown at the first thing that is no sum.
struct NotAdditive {};

void require(bool is_met) {
  if (!is_met) throw NotAdditive();
}

bool holds(double difference, Relation relation) {
  if (difference == 0)
    return relation == Relation::equal || relation == Relation::less_equal || relation == Relation::greater_equal;
  if (relation == Relation::unequal || relation == Relation::distinct) return true;
  return difference < 0 ? relation == Relation::less || relation == Relation::less_equal
                        : relation == Relation::greater || relation == Relation::greater_equal;
}

void add_form(Sums::Form& total, const Sums::Form& more, int sign) {
  for (const auto& [sum, own] : more.sums) total.sums.emplace_back(sum, own * sign);
  for (const auto& [column, own] : more.columns) total.columns.emplace_back(column, own * sign);
  // Only the sign of one constant is sure to survive being a double.
  const bool is_known = total.rest && more.rest && (*total.rest == 0 || *more.rest == 0);
  total.rest = is_known ? std::optional(*total.rest + sign * *more.rest) : std::nullopt;
  total.needs.insert(more.needs.begin(), more.needs.end());
}

// A relabel can make values equal that a key tells apart, as from text to citext.
bool keeps_equality(const Expr& value) {
  return value->type->equality.agrees_with(without_relabel(value)->type->equality);
}

// GROUP BY on a primary key lets a query read the table's other columns too.
bool reads_only_sums_and_key(Query query, const Sums::Rows& rows) {
  bool is_so = true;
  for_each_late_expr(query, Visit{.on_expr = [&](const Expr& expr) {
                       const auto is_this = [&](const Expr& part) {
                         return are_alike(without_relabel(part), without_relabel(expr));
                       };
                       if (expr->kind == Kind::aggregate || std::ranges::any_of(rows.key, is_this)) return false;
                       is_so = is_so && (expr->kind != Kind::column || expr->alias != rows.table.alias);
                       return is_so;
                     }});
  return is_so;
}

class SumReader {
 public:
  explicit SumReader(const Query& denial) {
    for (const Source& source : denial.from.sources) add_source(source);
    for (const Expr& condition : denial.from.conditions) add_outer_key(condition);
    std::set<std::size_t> false_without = read_condition(all_of(denial.from.conditions), true);
    for (const auto& [rows, having] : joined_groups_) {
      summed_rows_ = rows;
      false_without.merge(read_condition(having, true));
    }
    for (const auto& [rows, having] : joined_groups_) {
      if (!always_there_.contains(rows))
        found_.presences.push_back({count_of(rows, truth(true)), false_without.contains(rows), true});
    }
    for (const Output& output : denial.outputs) read_otherwise(output.value);
  }

  Sums take() { return std::move(found_); }

 private:
  struct GroupColumn {
    std::size_t rows;
    Expr value;
    bool is_optional;
  };

  void add_source(const Source& source) {
    if (source.table) return found_.others.push_back(source);
    if (source.query) {
      joined_groups_.emplace_back(add_group(source, false), all_of(source.query->having));
      return;
    }
    require(source.kind == From::optional && source.sides[0].sources.size() == 1);
    const Block& side = source.sides[0];
    if (!side.sources[0].query) return read_otherwise(all_of(side.conditions));
    require(side.sources[0].query->having.empty());
    const Sums::Rows& rows = found_.rows[add_group(side.sources[0], true)];
    for (const Expr& link : side.conditions) require(add_outer_key(link));
    require(side.conditions.size() == rows.key.size() && std::ranges::count(rows.outer_key, nullptr) == 0);
  }

  std::size_t add_group(const Source& source, bool is_optional) {
    const Query& query = *source.query;
    require(is_one_plain_group(query) && free_aliases(source).empty() && !query.from.sources.empty());
    const bool is_join = query.from.sources.size() > 1;
    require(!is_join || !is_optional);
    const std::size_t rows = is_join ? add_grouped_join(query) : add_rows(query.from);
    if (!is_join) {
      require(std::ranges::all_of(query.keys, &Node::pure));
      found_.rows[rows].key = query.keys;
      found_.rows[rows].outer_key.resize(query.keys.size());
      if (query.keys.empty()) always_there_.insert(rows);
    }
    require(reads_only_sums_and_key(query, found_.rows[rows]));
    for (const Output& output : query.outputs)
      columns_[{source.alias, output.name}] = {rows, output.value, is_optional};
    return rows;
  }

  // FROM account a JOIN entry e ON e.account = a.id GROUP BY a.id
  std::size_t add_grouped_join(const Query& query) {
    const std::vector<Source>& sources = query.from.sources;
    require(sources.size() == 2);
    const bool is_outer = sources[1].kind == From::optional;
    const auto is_summed = [&](const Source& source) {
      bool found = false;
      Visit{.on_expr = [&](const Expr& expr) {
        found = found || (expr->kind == Kind::aggregate && free_aliases(expr).contains(source.alias));
        return true;
      }}(query);
      return found;
    };
    const std::size_t one = !is_outer && is_summed(sources[0]) ? 1 : 0;
    require(sources[one].table && sources[one].table->key_is_unique);
    found_.others.push_back(sources[one]);
    Block many = is_outer ? sources[1].sides[0] : Block{{sources[1 - one]}};
    for (const Expr& condition : query.from.conditions) {
      if (!is_over(condition, {sources[one].alias})) require(!is_outer);
      is_over(condition, {sources[one].alias}) ? read_otherwise(condition) : many.conditions.push_back(condition);
    }
    const std::size_t position = add_rows(many);
    const Sums::Rows& rows = found_.rows[position];
    const auto is_among = [](const Exprs& list, const Expr& value) {
      return std::ranges::any_of(
          list, [&](const Expr& item) { return are_alike(without_relabel(item), without_relabel(value)); });
    };
    // Each row of the one table must make one group.
    for (const Expr& key : query.keys)
      require(is_among(rows.key, key) || (key->kind == Kind::column && key->alias == sources[one].alias));
    for (const Column& of : sources[one].table->columns) {
      const Expr column = column_of(sources[one].alias, of);
      bool is_fixed = !of.in_key || is_among(query.keys, column);
      for (std::size_t i = 0; i < rows.key.size() && !is_outer; ++i)
        is_fixed = is_fixed || (is_among({rows.outer_key[i]}, column) && is_among(query.keys, rows.key[i]));
      require(is_fixed);
    }
    if (is_outer) {
      require(std::ranges::none_of(query.keys, [&](const Expr& key) { return is_among(rows.key, key); }));
      always_there_.insert(position);
      padded_.insert(position);
    }
    return position;
  }

  // One table, with conditions of its own and equalities with what encloses it.
  std::size_t add_rows(const Block& block) {
    require(block.sources.size() == 1 && block.sources[0].table);
    Sums::Rows rows{block.sources[0]};
    const Aliases own{rows.table.alias};
    for (const Expr& condition : block.conditions) {
      require(condition->pure);
      if (within(free_aliases(condition), own)) {
        rows.conditions.push_back(condition);
        continue;
      }
      require(is_equality(condition));
      const std::size_t side = is_over(condition->args[0], own) ? 0 : 1;
      const Expr& outer = condition->args[1 - side];
      require(is_over(condition->args[side], own) && !overlap(free_aliases(outer), own) &&
              condition->op.agrees_with(condition->args[side]->type->equality));
      require(keeps_equality(outer) && keeps_equality(condition->args[side]));
      read_otherwise(outer);
      rows.key.push_back(condition->args[side]);
      rows.outer_key.push_back(outer);
    }
    found_.rows.push_back(std::move(rows));
    return found_.rows.size() - 1;
  }

  // Returns whether it joins a group by a part of its key.
  bool add_outer_key(const Expr& link) {
    for (std::size_t side = 0; side < 2 && is_equality(link) && link->pure; ++side) {
      const auto column = columns_.find(name_of(without_relabel(link->args[side])));
      const Expr& outer = link->args[1 - side];
      if (column == columns_.end() || reads_a_group(outer) || !keeps_equality(outer)) continue;
      Sums::Rows& rows = found_.rows[column->second.rows];
      for (std::size_t i = 0; i < rows.key.size(); ++i) {
        if (rows.outer_key[i] || !are_alike(rows.key[i], column->second.value) ||
            !link->op.agrees_with(rows.key[i]->type->equality)) {
          continue;
        }
        read_otherwise(outer);
        rows.outer_key[i] = outer;
        return true;
      }
    }
    return false;
  }

  [[nodiscard]] bool reads_a_group(const Expr& expr) const {
    return has_node(expr, [&](const Node& node) { return columns_.contains({node.alias, node.text}); });
  }

  [[nodiscard]] bool has_sum(const Expr& expr) const {
    return has_node(expr, [&](const Node& node) {
      const auto column = columns_.find({node.alias, node.text});
      return node.kind == Kind::aggregate || (column != columns_.end() && !column->second.value->pure);
    });
  }

  void read_otherwise(const Expr& expr) {
    require(!has_sum(expr));
    ColumnNames read;
    collect_columns(expr, read);
    for (const ColumnName& name : read) {
      const auto column = columns_.find(name);
      if (column == columns_.end()) continue;
      collect_columns(column->second.value, found_.read_otherwise);
      if (column->second.is_optional)
        found_.presences.push_back({count_of(column->second.rows, truth(true)), false, false});
    }
    found_.read_otherwise.merge(read);
  }

  // Returns the rows without which it is not true, even if their sums are taken for zero.
  std::set<std::size_t> read_condition(const Expr& condition, bool is_positive) {
    if (!has_sum(condition)) {
      read_otherwise(condition);
      return {};
    }
    if (condition->kind == Kind::negation) return read_condition(condition->args[0], !is_positive);
    if (condition->kind == Kind::is_true && is_positive) return read_condition(condition->args[0], true);
    if (condition->kind == Kind::comparison) return read_comparison(condition, is_positive);
    if (condition->kind == Kind::is_null) {
      const Sums::Form form = form_of(condition->args[0]);
      for (const std::size_t count : form.needs) found_.presences.push_back({count, false, false});
      for (const auto& [column, sign] : form.columns) read_otherwise(column);
      return {};
    }
    require(condition->kind == Kind::all_of || condition->kind == Kind::any_of);
    std::map<std::size_t, std::size_t> false_parts;
    for (const Expr& part : condition->args) {
      for (const std::size_t rows : read_condition(part, is_positive)) ++false_parts[rows];
    }
    std::set<std::size_t> false_without;
    for (const auto& [rows, parts] : false_parts) {
      if ((condition->kind == Kind::all_of) == is_positive || parts == condition->args.size())
        false_without.insert(rows);
    }
    return false_without;
  }

  std::set<std::size_t> read_comparison(const Expr& comparison, bool is_positive) {
    const Operator& op = comparison->op;
    require(op.relation != Relation::other && op.agrees_with(comparison->args[0]->type->equality));
    Sums::Form form = form_of(comparison->args[0]);
    add_form(form, form_of(comparison->args[1]), -1);
    const Relation relation = is_positive ? op.relation : negated(op.relation);
    const bool is_false_at_zero = op.strict && form.columns.empty() && form.rest && !holds(*form.rest, relation);
    const auto all_are = [&](const auto& test) {
      return is_false_at_zero &&
             std::ranges::all_of(form.sums, [&](const auto& term) { return test(found_.sums[term.first]); });
    };
    for (const std::size_t count : form.needs) {
      const Sums::Sum needed = found_.sums[count];
      const bool starts_from_zero = all_are([&](const Sums::Sum& sum) {
        return sum.rows == needed.rows && (is_truth(needed.counted, true) || are_alike(sum.counted, needed.counted));
      });
      found_.presences.push_back({count, starts_from_zero, op.strict});
    }
    require(!form.sums.empty());
    const std::size_t rows = found_.sums[form.sums[0].first].rows;
    const bool is_of_those_rows = all_are([&](const Sums::Sum& sum) { return sum.rows == rows; });
    found_.comparisons.push_back({std::move(form), relation});
    return is_of_those_rows ? std::set{rows} : std::set<std::size_t>();
  }

  Sums::Form form_of(const Expr& expr) {
    require(expr->type->is_exact);
    if (expr->number) return {.rest = std::isnan(*expr->number) ? std::nullopt : expr->number};
    if (expr->kind == Kind::aggregate) return form_of_aggregate(expr);
    if (expr->kind == Kind::relabel) return form_of(expr->args[0]);
    if (expr->kind == Kind::column) {
      const auto column = columns_.find(name_of(expr));
      if (column == columns_.end()) return {.columns = {{expr, 1}}};
      if (has_sum(expr)) {
        Sums::Form form = form_in(column->second.rows, column->second.value);
        if (column->second.is_optional) form.needs.insert(count_of(column->second.rows, truth(true)));
        return form;
      }
      if (!column->second.is_optional) return form_of(column->second.value);
    }
    if (expr->operation == Operation::add || expr->operation == Operation::subtract) {
      if (expr->args[0]->type->is_exact && expr->args[1]->type->is_exact) {
        Sums::Form form = form_of(expr->args[0]);
        add_form(form, form_of(expr->args[1]), expr->operation == Operation::add ? 1 : -1);
        return form;
      }
    }
    if (expr->wrapping && expr->args[0]->type->is_exact) return form_under(*expr->wrapping, expr);
    if (expr->kind == Kind::scalar && has_sum(expr)) {
      const Query& query = *expr->query;
      require(is_one_plain_group(query) && query.keys.empty() && query.having.empty());
      return form_in(add_rows(query.from), query.outputs[0].value);
    }
    read_otherwise(expr);
    return {.rest = std::nullopt};
  }

  Sums::Form form_under(const Wrapping& wrapping, const Expr& expr) {
    Sums::Form form;
    add_form(form, form_of(expr->args[0]), wrapping.sign);
    if (!wrapping.is_zero_for_null) return form;
    // A single term is NULL only where it is zero.
    if (form.sums.size() + form.columns.size() == 1 && form.rest == 0) {
      form.needs.clear();
      return form;
    }
    read_otherwise(expr);
    return {.rest = std::nullopt};
  }

  Sums::Form form_in(std::size_t rows, const Expr& expr) {
    const std::optional<std::size_t> outer = std::exchange(summed_rows_, rows);
    Sums::Form form = form_of(expr);
    summed_rows_ = outer;
    return form;
  }

  Sums::Form form_of_aggregate(const Expr& aggregate) {
    if (!summed_rows_) throw NotAdditive();
    const std::size_t rows = *summed_rows_;
    require(aggregate->addition != Addition::none && aggregate->addition != Addition::mean &&
            std::ranges::all_of(aggregate->args, &Node::pure) &&
            within(free_aliases(aggregate), {found_.rows[rows].table.alias}));
    const Expr value = aggregate->addition == Addition::rows ? nullptr : aggregate->args.back();
    require(!padded_.contains(rows) || (value && value->kind == Kind::column));
    Exprs counted;
    if (aggregate->filter) counted.push_back(aggregate->args[*aggregate->filter]);
    if (value && !value->not_null) counted.push_back(negation(is_null(value)));
    const std::size_t count = count_of(rows, all_of(counted));
    if (aggregate->addition != Addition::values) return {.sums = {{count, 1}}};
    return {.sums = {{sum_of({rows, all_of(counted), value}), 1}}, .needs = {count}};
  }

  std::size_t sum_of(const Sums::Sum& sum) {
    const auto found = std::ranges::find_if(found_.sums, [&](const Sums::Sum& other) {
      return other.rows == sum.rows && are_alike(other.counted, sum.counted) &&
             (other.value && sum.value ? are_alike(other.value, sum.value) : other.value == sum.value);
    });
    if (found != found_.sums.end()) return static_cast<std::size_t>(found - found_.sums.begin());
    found_.sums.push_back(sum);
    return found_.sums.size() - 1;
  }

  std::size_t count_of(std::size_t rows, const Expr& counted) { return sum_of({rows, counted, nullptr}); }

  Sums found_;
  std::map<ColumnName, GroupColumn> columns_;
  std::vector<std::pair<std::size_t, Expr>> joined_groups_;  // each with its HAVING
  std::optional<std::size_t> summed_rows_;                   // of the query whose aggregates are being read
  std::set<std::size_t> always_there_;
  std::set<std::size_t> padded_;  // by a LEFT JOIN, with a row of NULLs
};

}  // namespace

std::optional<Sums> read_sums(const Query& denial) {
  try {
    Sums sums = SumReader(denial).take();
    if (!sums.comparisons.empty()) return sums;
  } catch (const NotAdditive&) {
    return std::nullopt;
  }
  return std::nullopt;
}

}  // namespace icsimp::logic
