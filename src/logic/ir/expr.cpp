#include "logic/ir/expr.h"

#include <algorithm>
#include <limits>
#include <utility>

#include "logic/ir/query.h"
#include "support/user_error.h"

namespace icsimp::logic {
namespace {

void (*current_watchdog)() = nullptr;
std::size_t steps_left = std::numeric_limits<std::size_t>::max();

Expr connective(Kind kind, const Exprs& args) {
  const bool neutral = kind == Kind::all_of;
  Exprs kept;
  for (const Expr& arg : args) {
    if (arg->kind == kind) {
      kept.insert(kept.end(), arg->args.begin(), arg->args.end());
    } else if (!is_truth(arg, neutral)) {
      kept.push_back(arg);
    }
  }
  if (kept.empty()) return truth(neutral);
  if (kept.size() == 1) return kept[0];
  return make({.kind = kind, .args = std::move(kept)});
}

}  // namespace

Snippet Snippet::parse(std::string_view format) {
  Snippet snippet;
  for (std::size_t open = format.find('{'); open != std::string_view::npos; open = format.find('{')) {
    snippet.add(format.substr(0, open)).add_hole(static_cast<std::size_t>(format.at(open + 1) - '0'));
    format.remove_prefix(open + 3);
  }
  snippet.add(format);
  return snippet;
}

Snippet& Snippet::add(std::string_view more) {
  text.back() += more;
  return *this;
}

Snippet& Snippet::add_hole(std::size_t argument) {
  holes.push_back(argument);
  text.emplace_back();
  return *this;
}

void set_watchdog(void (*watchdog)()) { current_watchdog = watchdog; }

void take_step() {
  if (current_watchdog) current_watchdog();
  if (steps_left == 0) {
    throw UserError(sqlstate::statement_too_complex,
                    "definition takes more than " + std::to_string(StepLimit::max_steps) + " steps to compile",
                    "Nest fewer subqueries that each read the columns of the next several times, or split the rule "
                    "into several smaller constraints.");
  }
  --steps_left;
}

StepLimit::StepLimit() : outer_(std::exchange(steps_left, max_steps)) {}

StepLimit::~StepLimit() { steps_left = outer_; }

void check_limits(std::size_t size, std::size_t depth) {
  take_step();
  if (depth > max_depth) {
    throw UserError(sqlstate::statement_too_complex,
                    "definition or one of its tests is nested more than " + std::to_string(max_depth) + " levels deep",
                    "A subquery counts as four levels. Split the rule into several smaller constraints.");
  }
  if (size > max_size) {
    throw UserError(sqlstate::statement_too_complex,
                    "definition has more than " + std::to_string(max_size) + " terms once it is expanded",
                    "A view, a SQL function, a subquery's column or the operand of a CASE is copied to each place that "
                    "uses it. Nest fewer of these, or split the rule into several smaller constraints.");
  }
}

Expr make(Node node) {
  node.size = 1 + (node.query ? node.query->size : 0);
  node.depth = 1 + (node.query ? node.query->depth : 0);
  node.pure = !node.query && node.kind != Kind::aggregate && node.kind != Kind::window && !node.returns_set &&
              !node.hides_subquery;
  for (const Expr& arg : node.args) {
    node.size += arg->size;
    node.depth = std::max(node.depth, arg->depth + 1);
    node.pure = node.pure && arg->pure;
    node.may_fail = node.may_fail || arg->may_fail;
    node.returns_set = node.returns_set || arg->returns_set;
  }
  check_limits(node.size, node.depth);
  return std::make_shared<const Node>(std::move(node));
}

Expr with_args(const Expr& expr, Exprs args) {
  Node node = *expr;
  node.args = std::move(args);
  return make(std::move(node));
}

Expr with_query(const Expr& expr, QueryPtr query) {
  return query == expr->query ? expr : subquery(expr->kind, std::move(query), expr->type);
}

Expr column(std::string alias, std::string name, TypePtr type, bool not_null) {
  return make({.kind = Kind::column,
               .type = std::move(type),
               .alias = std::move(alias),
               .text = std::move(name),
               .not_null = not_null});
}

Expr parameter(std::size_t index, TypePtr type, std::string label) {
  return make({.kind = Kind::parameter, .type = std::move(type), .alias = std::move(label), .index = index});
}

Expr constant(std::string sql, TypePtr type) {
  return make({.kind = Kind::constant, .type = std::move(type), .text = std::move(sql)});
}

// A domain may not allow NULL.
Expr null_of(const TypePtr& type) {
  return constant("NULL::" + (type->base_sql.empty() ? type->sql : type->base_sql), type);
}

Expr truth(bool value) {
  return make({.kind = Kind::constant, .text = value ? "true" : "false", .truth = value, .not_null = true});
}

Expr bigint(int value) {
  return make({.kind = Kind::constant, .type = bigint_type(), .text = std::to_string(value), .number = value});
}

Expr opaque(Snippet snippet, Exprs args, TypePtr type) {
  return make({.type = std::move(type), .snippet = std::move(snippet), .args = std::move(args)});
}

Expr opaque(std::string_view format, Exprs args, TypePtr type) {
  return opaque(Snippet::parse(format), std::move(args), std::move(type));
}

Expr cast(Expr value, const TypePtr& type) {
  return opaque(Snippet::parse("({0})::").add(type->sql), {std::move(value)}, type);
}

Expr text_of_row(Exprs values) {
  Snippet row = Snippet::parse("ROW(");
  for (std::size_t i = 0; i < values.size(); ++i) row.add(i == 0 ? "" : ", ").add_hole(i);
  return opaque(row.add(")::text"), std::move(values), text_type());
}

Expr as_bigint(Expr integer) {
  Node widened = *cast(std::move(integer), bigint_type());
  widened.wrapping = Wrapping();
  return make(std::move(widened));
}

Expr difference(Expr left, Expr right) {
  TypePtr type = left->type;
  return make({.kind = Kind::arithmetic,
               .type = std::move(type),
               .snippet = Snippet::parse("({0} - {1})"),
               .args = {std::move(left), std::move(right)},
               .operation = Operation::subtract});
}

Expr compare(Expr left, Operator op, Expr right) {
  return make({.kind = Kind::comparison, .args = {std::move(left), std::move(right)}, .op = std::move(op)});
}

Expr same(Expr left, Expr right) {
  Operator op = left->type->equality;
  return make({.kind = Kind::same, .args = {std::move(left), std::move(right)}, .op = std::move(op)});
}

Expr all_of(const Exprs& args) { return connective(Kind::all_of, args); }

Expr any_of(const Exprs& args) { return connective(Kind::any_of, args); }

Expr negation(Expr arg) {
  if (arg->kind == Kind::negation) return arg->args[0];
  return make({.kind = Kind::negation, .args = {std::move(arg)}});
}

Expr is_true(Expr arg) { return make({.kind = Kind::is_true, .args = {std::move(arg)}}); }

Expr is_null(Expr arg) { return make({.kind = Kind::is_null, .args = {std::move(arg)}}); }

Expr only_if(const Expr& condition, const Expr& value) {
  return make({.kind = Kind::choice, .type = value->type, .args = {condition, value}});
}

Expr guarded(Expr guard, Expr value) {
  TypePtr type = value->type;
  return make({.kind = Kind::guarded, .type = std::move(type), .args = {std::move(guard), std::move(value)}});
}

Expr aggregate(std::string_view format, Exprs args, TypePtr type) {
  return make(
      {.kind = Kind::aggregate, .type = std::move(type), .snippet = Snippet::parse(format), .args = std::move(args)});
}

Expr subquery(Kind kind, QueryPtr query, TypePtr type) {
  return make({.kind = kind, .type = std::move(type), .query = std::move(query)});
}

bool is_truth(const Expr& expr, bool value) { return expr->kind == Kind::constant && expr->truth == value; }

bool is_equality(const Expr& expr) {
  return expr->kind == Kind::comparison && expr->op.relation == Relation::equal && expr->op.family != 0;
}

bool is_link(const Expr& expr) { return is_equality(expr) || expr->kind == Kind::same; }

bool is_integer(const Expr& value) { return value->type->is_exact && value->type->width > 0; }

const Expr& without_relabel(const Expr& expr) {
  return expr->kind == Kind::relabel ? without_relabel(expr->args[0]) : expr;
}

std::span<const Expr> operands_of(const Expr& expr) {
  return std::span(expr->args).subspan(expr->kind == Kind::guarded ? 1 : 0);
}

Relation mirrored(Relation relation) {
  switch (relation) {
    case Relation::less:
      return Relation::greater;
    case Relation::less_equal:
      return Relation::greater_equal;
    case Relation::greater:
      return Relation::less;
    case Relation::greater_equal:
      return Relation::less_equal;
    default:
      return relation;
  }
}

Relation negated(Relation relation) {
  switch (relation) {
    case Relation::less:
      return Relation::greater_equal;
    case Relation::less_equal:
      return Relation::greater;
    case Relation::greater:
      return Relation::less_equal;
    case Relation::greater_equal:
      return Relation::less;
    case Relation::equal:
      return Relation::unequal;
    default:
      return Relation::equal;
  }
}

void add_condition(Exprs& conditions, const Expr& condition) {
  if (condition->kind == Kind::all_of) {
    for (const Expr& arg : condition->args) add_condition(conditions, arg);
  } else if (!is_truth(condition, true)) {
    conditions.push_back(condition);
  }
}

}  // namespace icsimp::logic
