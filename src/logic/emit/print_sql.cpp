#include "logic/emit/print_sql.h"

#include <algorithm>

#include "logic/ir/traverse.h"
#include "logic/normalise/guards.h"

namespace icsimp::logic {
namespace {

bool shows_own_aggregate(const Query& query) {
  return std::ranges::any_of(query.outputs, [&](const Output& output) {
    return output.value->kind == Kind::aggregate && within(free_aliases(output.value), aliases_of(query.from));
  });
}

std::string words_for(const Ordering& ordering) {
  const std::string direction = !ordering.using_sql.empty() ? " USING " + ordering.using_sql
                                : ordering.descending       ? " DESC"
                                                            : "";
  return direction + (ordering.nulls_first ? " NULLS FIRST" : " NULLS LAST");
}

template <typename Choice>
const char* word_for(Choice choice, std::initializer_list<const char*> words) {
  return words.begin()[static_cast<std::size_t>(choice)];
}

class Printer {
 public:
  std::string take() { return std::move(out_); }

  void print(const Expr& expr) {
    const Exprs& args = expr->args;
    switch (expr->kind) {
      case Kind::column:
        return put(expr->alias, ".", expr->text);
      case Kind::parameter:
        return print_parameter(*expr);
      case Kind::constant:
        return put(expr->text);
      case Kind::opaque:
      case Kind::arithmetic:
      case Kind::field:
      case Kind::contains:
      case Kind::is_row:
      case Kind::aggregate:
        return print_snippet(expr->snippet, args);
      case Kind::window:
        print_snippet(expr->snippet, args);
        return print_window(*expr->window, args);
      case Kind::relabel:
        return put("(", args[0], ")::", expr->type->sql);
      case Kind::comparison:
        return print_comparison(args[0], expr->op, args[1]);
      case Kind::same:
        return print_same(*expr);
      case Kind::all_of:
      case Kind::any_of:
        put("(");
        print_list(args, expr->kind == Kind::all_of ? " AND " : " OR ");
        return put(")");
      case Kind::negation:
        return put("(NOT ", args[0], ")");
      case Kind::is_true:
        return put("(", args[0], " IS TRUE)");
      case Kind::is_null:
        // IS NULL on a row would ask about its fields.
        return put("(", args[0], args[0]->type->composite ? " IS NOT DISTINCT FROM NULL)" : " IS NULL)");
      case Kind::guarded:
        if (expr->is_implied) return print(args[1]);
        [[fallthrough]];
      case Kind::choice:
        put("CASE");
        for (std::size_t i = 0; i + 1 < args.size(); i += 2) put(" WHEN ", args[i], " THEN ", args[i + 1]);
        return args.size() % 2 == 0 ? put(" END") : put(" ELSE ", args.back(), " END");
      case Kind::exists:
        return put("(EXISTS (", *expr->query, "))");
      case Kind::any:
        return put("(true = ANY (", *expr->query, "))");
      case Kind::scalar:
        return put("(", *expr->query, ")");
      case Kind::array:
        return put("ARRAY(", *expr->query, ")");
    }
  }

  void print(const Query& query) {
    if (query.form == Form::select) return print_select(query);
    if (query.form == Form::recursion) return print_recursion(query);
    const char* word = query.form == Form::union_of ? " UNION "
                       : query.form == Form::except ? " EXCEPT "
                                                    : " INTERSECT ";
    for (const QueryPtr& branch : query.branches) {
      if (&branch != query.branches.data()) put(word, query.all ? "ALL " : "");
      put("(", *branch, ")");
    }
  }

 private:
  void print(std::string_view text) { out_ += text; }

  template <typename... Parts>
  void put(const Parts&... parts) {
    (print(parts), ...);
  }

  template <typename Item, typename PrintItem>
  void print_each(const std::vector<Item>& items, std::string_view separator, const PrintItem& print_item) {
    for (const Item& item : items) {
      if (&item != items.data()) put(separator);
      print_item(item);
    }
  }

  void print_list(const Exprs& exprs, std::string_view separator) {
    print_each(exprs, separator, [&](const Expr& expr) { print(expr); });
  }

  void print_conditions(std::string_view keyword, const Exprs& conditions) {
    if (conditions.empty()) return;
    put(keyword);
    print_list(conditions, " AND ");
  }

  // A bare literal in GROUP BY or DISTINCT ON would be read as a column number.
  void print_keys(const Exprs& keys) {
    print_each(keys, ", ", [&](const Expr& key) { print(is_literal(key) ? cast(key, key->type) : key); });
  }

  static bool is_literal(const Expr& expr) { return expr->kind == Kind::constant || expr->kind == Kind::parameter; }

  void print_snippet(const Snippet& snippet, const Exprs& args) {
    put(snippet.text[0]);
    for (std::size_t i = 0; i < snippet.holes.size(); ++i) put(args.at(snippet.holes[i]), snippet.text[i + 1]);
  }

  void print_window(const Window& window, const Exprs& args) {
    auto next = args.begin();
    put(" OVER (");
    for (std::size_t i = 0; i < window.partition_keys; ++i) put(i == 0 ? "PARTITION BY " : ", ", *next++);
    for (const Ordering& ordering : window.order)
      put(&ordering == window.order.data() ? " ORDER BY " : ", ", *next++, words_for(ordering));
    if (const Frame& frame = window.frame; frame != Frame()) {
      const auto print_bound = [&](const char* before, Frame::Bound bound) {
        Frame::has_offset(bound) ? put(before, *next++, " ") : put(before);
        put(word_for(bound, {"UNBOUNDED PRECEDING", "PRECEDING", "CURRENT ROW", "FOLLOWING", "UNBOUNDED FOLLOWING"}));
      };
      put(word_for(frame.unit, {" RANGE", " ROWS", " GROUPS"}));
      print_bound(" BETWEEN ", frame.start);
      print_bound(" AND ", frame.end);
      put(word_for(frame.exclusion, {"", " EXCLUDE CURRENT ROW", " EXCLUDE GROUP", " EXCLUDE TIES"}));
    }
    put(")");
  }

  // A subquery makes the collation implicit, as that of the column is.
  void print_parameter(const Node& node) {
    if (node.index != 0) return put("$", std::to_string(node.index));
    if (node.type->collation_sql.empty()) return put(node.text);
    put("(SELECT ", node.text, " COLLATE ", node.type->collation_sql, ")");
  }

  // Some operators, such as those of enums, do not accept a domain.
  void print_operand(const Expr& operand) {
    const Type& type = *operand->type;
    if (type.base_sql.empty()) return print(operand);
    put("(", operand, ")::", type.base_sql);
  }

  void print_comparison(const Expr& left, const Operator& op, const Expr& right) {
    put("(");
    print_operand(left);
    put(" ", op.sql, " ");
    print_operand(right);
    put(")");
  }

  // Unlike IS NOT DISTINCT FROM, this can use an index, and it names its operator.
  void print_same(const Node& node) {
    const Expr& left = node.args[0];
    const Expr& right = node.args[1];
    const Expr equal = compare(left, node.op, right);
    print(left->not_null || right->not_null ? equal : any_of({equal, all_of({is_null(left), is_null(right)})}));
  }

  void print_select(const Query& query) {
    put(query.distinct ? "SELECT DISTINCT" : "SELECT");
    if (!query.distinct_on.empty()) {
      put(" DISTINCT ON (");
      print_keys(query.distinct_on);
      put(")");
    }
    print_each(query.outputs, ",", [&](const Output& output) {
      put(" ", output.value);
      if (output.value->kind != Kind::column || output.value->text != output.name) put(" AS ", output.name);
    });
    if (!query.from.sources.empty()) {
      put(" FROM ");
      print_sources(query.from, !has_outer_join(query.from));
    }
    print_conditions(" WHERE ", query.from.conditions);
    if (query.grouped) print_grouping(query);
    if (!query.order.empty() || is_limited(query)) put(closing_clauses(query));
    if (query.is_fenced && !is_limited(query)) put(" OFFSET 0");
  }

  void print_grouping(const Query& query) {
    Exprs keys = query.keys;
    keys.insert(keys.end(), query.dependents.begin(), query.dependents.end());
    if (query.grouping_sets) {
      put(" GROUP BY ", query.grouping_sets);
    } else if (!keys.empty()) {
      put(" GROUP BY ");
      print_keys(keys);
    } else if (query.having.empty() && !shows_own_aggregate(query)) {
      put(" GROUP BY ()");
    }
    print_conditions(" HAVING ", query.having);
  }

  void print_recursion(const Query& query) {
    put("WITH RECURSIVE ", query.name, "(");
    for (std::size_t i = 0; i < query.branches[0]->outputs.size(); ++i) put(i == 0 ? "" : ", ", query.outputs[i].name);
    put(") AS ((", *query.branches[0], query.all ? ") UNION ALL (" : ") UNION (", *query.branches[1], "))");
    put(query.clauses, " SELECT * FROM ", query.name);
  }

  void print_sources(const Block& block, bool commas) {
    for (const Source& source : block.sources) {
      const bool first = &source == block.sources.data();
      if (source.kind == From::optional) {
        if (first) print_unit();
        put(" LEFT JOIN ");
        print_joined(source.sides[0]);
        put(" ON ", all_of(source.sides[0].conditions));
      } else {
        put(first ? "" : commas ? ", " : " CROSS JOIN ");
        print_source(source);
      }
    }
  }

  void print_unit() { put("(SELECT) _unit", std::to_string(++units_)); }

  void print_joined(const Block& block) {
    if (block.sources.empty()) return print_unit();
    const bool single = block.sources.size() == 1 && block.sources[0].kind != From::optional;
    put(single ? "" : "(");
    print_sources(block, false);
    put(single ? "" : ")");
  }

  void print_full_side(const Block& block) {
    if (block.conditions.empty()) return print_joined(block);
    put("(");
    print_joined(block);
    put(" JOIN ");
    print_unit();
    put(" ON ", all_of(block.conditions), ")");
  }

  void print_source(const Source& source) {
    switch (source.kind) {
      case From::table:
        return put(source.table->only ? "ONLY " : "", source.table->sql, " ", source.alias);
      case From::subquery:
        return put(free_aliases(source).empty() ? "(" : "LATERAL (", *source.query, ") ", source.alias);
      case From::function:
        put(free_aliases(source).empty() ? "" : "LATERAL ", source.call, " ", source.alias);
        if (source.columns.empty()) return;
        put("(");
        print_each(source.columns, ", ", [&](const Column& of) { put(of.sql); });
        return put(")");
      case From::self:
        return put(source.name, " ", source.alias);
      case From::full:
        put("(");
        print_full_side(source.sides[0]);
        put(" FULL JOIN ");
        print_full_side(source.sides[1]);
        return put(" ON ", source.call, ")");
      case From::optional:
        return;
    }
  }

  std::string out_;
  int units_ = 0;
};

}  // namespace

std::string to_sql(const Expr& expr) {
  Printer printer;
  printer.print(expr);
  return printer.take();
}

std::string to_sql(const Query& query) {
  Printer printer;
  printer.print(mark_implied_guards(query));
  return printer.take();
}

Expr closing_clauses(const Query& query) {
  Node clauses;
  const auto add = [&](const char* before, const Expr& value, const std::string& after) {
    clauses.snippet.add(before).add_hole(clauses.args.size()).add(after);
    clauses.args.push_back(value);
  };
  for (const SortKey& key : query.order)
    add(clauses.args.empty() ? " ORDER BY " : ", ", key.value, words_for(key.ordering));
  if (query.offset) add(" OFFSET ", query.offset, "");
  if (query.limit)
    query.with_ties ? add(" FETCH FIRST (", query.limit, ") ROWS WITH TIES") : add(" LIMIT ", query.limit, "");
  return make(std::move(clauses));
}

}  // namespace icsimp::logic
