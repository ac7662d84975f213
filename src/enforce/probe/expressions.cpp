#include "enforce/probe/expressions.h"

#include "enforce/probe/care.h"
#include "enforce/probe/planning.h"
#include "logic/emit/print_sql.h"
#include "pg/nodes.h"

extern "C" {
#include <optimizer/optimizer.h>
}

namespace icsimp::enforce {
namespace {

bool is_parameter(const logic::Expr& expr) { return expr->kind == logic::Kind::parameter && expr->index != 0; }

// Keys and sums of integers are mostly this.
bool widens_parameter(const logic::Expr& expr) {
  return expr->type == logic::bigint_type() && expr->wrapping && is_parameter(expr->args[0]);
}

Datum widened(Datum integer, int width) {
  return width == 2   ? Int64GetDatum(DatumGetInt16(integer))
         : width == 4 ? Int64GetDatum(DatumGetInt32(integer))
                      : integer;
}

}  // namespace

Expressions::Expressions(logic::Exprs exprs, Types parameters)
    : exprs_(std::move(exprs)), parameters_(std::move(parameters)), results_(exprs_.size()) {
  for (logic::Expr& expr : exprs_) expr = logic::without_relabel(expr);
  are_parameters_ =
      std::ranges::all_of(exprs_, [](const logic::Expr& expr) { return is_parameter(expr) || widens_parameter(expr); });
}

void Expressions::start(Row parameters) {
  if (are_parameters_) return;
  // A SQL function that an error has cut short would resume where it stopped.
  if (!compiled_ || compiled_->is_running || compiled_->is_careful != is_careful()) {
    auto compiled = std::make_unique<Compiled>();
    compiled->is_careful = is_careful();
    const pg::InContext memory(compiled->arena.get());
    compiled->context = pg::call(CreateStandaloneExprContext);
    compiled->context->ecxt_param_list_info = make_parameters(parameters_);
    for (const logic::Expr& expr : exprs_) {
      const Query* query = analyse_test("SELECT " + logic::to_sql(expr), parameters_);
      Expr* planned = pg::call(expression_planner, pg::items<TargetEntry>(query->targetList).at(0)->expr);
      compiled->states.push_back(pg::call(ExecInitExpr, planned, nullptr));
    }
    compiled_ = std::move(compiled);
  }
  ResetExprContext(compiled_->context);
  bind(compiled_->context->ecxt_param_list_info, parameters);
}

void Expressions::evaluate_one(std::size_t position, Row parameters) {
  if (is_parameter(exprs_[position])) return results_.set(position, parameters, exprs_[position]->index - 1);
  if (widens_parameter(exprs_[position])) {
    const logic::Node& integer = *exprs_[position]->args[0];
    results_.set(position, parameters, integer.index - 1);
    results_.values()[position] = widened(results_.values()[position], integer.type->width);
    return;
  }
  compiled_->is_running = true;
  results_.values()[position] =
      pg::call(ExecEvalExprSwitchContext, compiled_->states[position], compiled_->context, &results_.nulls()[position]);
  compiled_->is_running = false;
}

Row Expressions::evaluate(Row parameters) {
  start(parameters);
  for (std::size_t i = 0; i < exprs_.size(); ++i) evaluate_one(i, parameters);
  return results_.row();
}

bool Expressions::are_all_true(Row parameters) {
  start(parameters);
  for (std::size_t i = 0; i < exprs_.size(); ++i) {
    evaluate_one(i, parameters);
    if (results_.nulls()[i] || !DatumGetBool(results_.values()[i])) return false;
  }
  return true;
}

}  // namespace icsimp::enforce
