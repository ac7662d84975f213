#include "commands/export/test_printer.h"

#include "logic/emit/print_sql.h"
#include "logic/failures/cycles.h"
#include "logic/failures/fails.h"
#include "logic/ir/order.h"

namespace icsimp::commands {
namespace {

using logic::Expr;
using logic::Exprs;
using logic::Kind;

constexpr const char* attempt_body = R"(
BEGIN
  {action}
EXCEPTION WHEN OTHERS THEN
  IF {is_about_a_row}(SQLSTATE) THEN
    RETURN {otherwise};
  END IF;
  RAISE;
END)";

// Calls `replace` on what `root` reads from outside itself. That may enter a subquery, which moves the lists of keys.
Expr with_inputs(const Expr& root, Exprs group_keys, const std::function<Expr(const Expr&)>& replace) {
  const logic::Aliases outside = logic::free_aliases(root);
  return logic::Rewrite{.on_expr = [&](const Expr& expr) -> Expr {
    const bool is_measure = expr->kind == Kind::aggregate || expr->kind == Kind::window;
    const logic::Aliases read = logic::free_aliases(expr);
    if (!logic::within(read, outside) || (root->query && (expr == root || read.empty()))) return nullptr;
    const auto is_it = [&](const Expr& key) { return expr != root && logic::are_alike(key, expr); };
    const bool is_input = expr->kind == Kind::column || is_measure || (expr->query && !root->query) ||
                          (!read.empty() && std::ranges::any_of(group_keys, is_it));
    return is_input ? replace(expr) : nullptr;
  }}(root);
}

}  // namespace

bool asks_for_failure(const logic::Node& node) {
  return node.kind == Kind::opaque && node.snippet.text == logic::fails(logic::truth(true))->snippet.text;
}

Exprs fields_of_record(const std::string& record, const Exprs& values) {
  Exprs fields;
  for (const Expr& value : values)
    fields.push_back(logic::column(record, "_" + std::to_string(fields.size() + 1), value->type, value->not_null));
  return fields;
}

Exprs output_values(const logic::Query& query) {
  Exprs values;
  std::ranges::transform(query.outputs, std::back_inserter(values), &logic::Output::value);
  return values;
}

Exprs logged_columns_of(const std::string& row, const catalog::WatchedTable& watched) {
  Exprs columns;
  for (const std::size_t position : watched.logged)
    columns.push_back(logic::column_of(row, watched.table->columns[position]));
  return columns;
}

logic::Rewrite with_values(const Exprs& values) {
  return {.on_expr = [values](const Expr& expr) {
    return expr->kind == Kind::parameter && expr->index > 0 ? values.at(expr->index - 1) : nullptr;
  }};
}

Expr TestPrinter::attempt(const Expr& expr, bool asks_failure, bool takes_operands) {
  Exprs inputs;
  std::vector<std::string> types;
  const auto as_argument = [&](const Expr& input) {
    if (input->kind == Kind::constant) return input;
    const logic::Type& type = *input->type;
    inputs.push_back(with_care()(input));
    types.push_back(type.base_sql.empty() ? type.sql : type.base_sql);
    return logic::parameter(inputs.size(), input->type);
  };
  Exprs operands;
  if (takes_operands) std::ranges::transform(expr->args, std::back_inserter(operands), as_argument);
  Expr body = takes_operands ? logic::with_args(expr, operands) : with_inputs(expr, group_keys_.back(), as_argument);
  if (body->kind == Kind::scalar) body = logic::subquery(body->kind, with_care()(body->query), body->type);

  const logic::Type& type = asks_failure ? *logic::boolean_type() : *expr->type;
  const std::string head = "(" + exported_.parameters(joined(types, ", ")) + ") RETURNS " +
                           (type.base_sql.empty() ? type.sql : type.base_sql);
  const std::string sql = logic::to_sql(body);
  const auto [function, is_new] = functions_.try_emplace(head + sql + (asks_failure ? "?" : ""),
                                                         "attempt " + std::to_string(functions_.size() + 1));
  if (is_new) {
    exported_.add_function(
        function->second, head + " STABLE",
        fill(attempt_body, {{"action", asks_failure ? "RETURN num_nulls(" + sql + ") > 1;" : "RETURN " + sql + ";"},
                            {"is_about_a_row", exported_.shared("is about a row")},
                            {"otherwise", asks_failure ? "true" : "NULL"}}));
  }
  logic::Snippet call = logic::Snippet().add(exported_.name_of(function->second) + "(");
  for (std::size_t i = 0; i < inputs.size(); ++i) call.add(i == 0 ? "" : ", ").add_hole(i);
  if (exported_.is_distributed()) call.add(inputs.empty() ? "" : ", ").add(tenant_variable);
  return logic::opaque(call.add(")"), inputs, asks_failure ? logic::boolean_type() : expr->type);
}

// A function that returns rows cannot be attempted in its place. Where it would fail, it gets NULL arguments.
Expr TestPrinter::harmless(const Expr& set, const Expr& trial) {
  const Expr is_fine = logic::negation(attempt(trial, true, false));
  return with_inputs(set, group_keys_.back(),
                     [&](const Expr& input) { return logic::only_if(is_fine, with_care()(input)); });
}

logic::Rewrite TestPrinter::with_care() {
  const auto rewrite = [this](const Expr& expr) -> Expr {
    if (asks_for_failure(*expr)) return attempt(expr->args[0], true, false);
    const auto call = calls_.find(expr);
    // What fails whatever the data is a fault of the rule.
    if (expr->pure && logic::free_aliases(expr).empty()) return expr;
    if (call != calls_.end() || expr->returns_set) {
      if (!logic::has_node(expr, logic::is_fallible)) return nullptr;
      logic::Query rows{.outputs = {{"_member", expr->returns_set ? logic::is_null(expr) : logic::truth(true)}}};
      if (call != calls_.end()) rows.from.sources = {call->second};
      return harmless(expr, logic::subquery(Kind::array, logic::make(std::move(rows))));
    }
    const bool is_measure = expr->kind == Kind::aggregate || expr->kind == Kind::window;
    return logic::is_fallible(*expr) && !is_measure ? attempt(expr, false, !expr->query) : nullptr;
  };
  const auto enter = [this](logic::Query& query) {
    group_keys_.push_back(query.keys);
    for (const logic::Source* source : logic::leaves_of(query.from)) {
      if (source->kind == logic::From::function) calls_.emplace(source->call, *source);
    }
  };
  return {.on_expr = rewrite, .enter = enter, .leave = [this](logic::Query&) { group_keys_.pop_back(); }};
}

std::string TestPrinter::print(logic::Query query, const Exprs& values) {
  query = exported_.for_target()(with_values(values)(std::move(query)));
  if (is_careful_) return with_line_breaks(logic::to_sql(with_care()(logic::with_cycles_cut(std::move(query)))));
  if (exported_.rule.tolerates_failures) query = logic::with_cycle_alarms(std::move(query));
  logic::Rewrite lets_errors_happen;
  lets_errors_happen.on_expr = [&](const Expr& expr) {
    return asks_for_failure(*expr) ? logic::opaque("(num_nulls({0}) > 1)", {lets_errors_happen(expr->args[0])})
                                   : nullptr;
  };
  return with_line_breaks(logic::to_sql(lets_errors_happen(std::move(query))));
}

}  // namespace icsimp::commands
