#include "enforce/judge/conversion.h"

#include "pg/catalog.h"
#include "pg/nodes.h"
#include "pg/settings.h"
#include "pg/subtransaction.h"

extern "C" {
#include <optimizer/optimizer.h>
#include <parser/parse_coerce.h>
#include <parser/parse_collate.h>
#include <parser/parse_expr.h>
#include <parser/parse_relation.h>
}

namespace icsimp::enforce {
namespace {

using pg::call;

struct UsingClause {
  std::string formula;  // over the old value, as $1
  Oid old_type;
  Oid role;  // who wrote it, and so runs it
};
auto& using_clauses = *new std::map<std::pair<Oid, int>, UsingClause>;
// The columns whose USING clause reads more than the old value.
auto& opaque_clauses = *new std::set<std::pair<Oid, int>>;

Node* old_value(Oid type) { return pg::as_node(pg::make_parameter(1, type, -1, get_typcollation(type))); }

Node* with_old_value(Node* node, const AttrNumber* column) {
  if (node && IsA(node, Var) && castNode(Var, node)->varattno == *column) return old_value(exprType(node));
  return expression_tree_mutator(node, pg::callback(with_old_value), const_cast<AttrNumber*>(column));
}

// Null unless the old value alone decides the new one.
const char* analyse_formula(Relation table, AttrNumber column, Node* written) {
  ParseState* state = make_parsestate(nullptr);
  addNSItemToQuery(state, addRangeTableEntryForRelation(state, table, AccessShareLock, nullptr, false, true), false,
                   true, true);
  Node* formula = with_old_value(transformExpr(state, written, EXPR_KIND_ALTER_COL_TRANSFORM), &column);
  return contain_var_clause(formula) || contain_volatile_functions(formula) ? nullptr : nodeToString(formula);
}

}  // namespace

Conversion::Conversion(const Request& request, Node* formula, Oid role)
    : position_(request.position), role_(role), context_(call(CreateStandaloneExprContext)) {
  pg::as_role(role, [&] {
    call([&] {
      context_->ecxt_param_list_info = makeParamList(1);
      context_->ecxt_param_list_info->params[0] = {0, true, 0, request.from};
      Node* cast = coerce_to_target_type(nullptr, formula, exprType(formula), request.to, request.modifier,
                                         COERCION_EXPLICIT, COERCE_EXPLICIT_CAST, -1);
      if (!cast) return;
      assign_expr_collations(nullptr, cast);
      state_ = ExecInitExpr(expression_planner(reinterpret_cast<Expr*>(cast)), nullptr);
    });
  });
}

std::optional<Conversion> Conversion::that_works_on(const RowSource& rows, const Request& request) {
  // A type with no ordering is kept as its bytes, which say nothing of its value.
  if (request.from != request.to && (request.from == BYTEAOID || request.to == BYTEAOID)) return std::nullopt;
  if (!call([&] { return SearchSysCacheExists1(TYPEOID, ObjectIdGetDatum(request.from)); })) return std::nullopt;

  std::vector<std::pair<Node*, Oid>> formulas{{call(old_value, request.from), GetUserId()}};
  if (OidIsValid(request.origin.copied_from)) {
    const auto noted = using_clauses.find({request.origin.copied_from, request.origin.columns.at(0).second});
    if (noted != using_clauses.end() && noted->second.old_type == request.from)
      formulas.emplace_back(static_cast<Node*>(call(stringToNode, noted->second.formula.c_str())), noted->second.role);
  }
  for (const auto& formula : formulas) {
    std::optional<Conversion> tried;
    RowBuffer result(1);
    const std::optional<pg::Error> error = pg::in_subtransaction(pg::Outcome::keep, [&] {
      const Conversion conversion(request, formula.first, formula.second);
      if (!conversion.state_) return;
      rows([&](Row row) {
        conversion.apply(row, result, 0);
        return true;
      });
      tried = conversion;
    });
    // What a function has cached does not outlive the subtransaction.
    if (!error && tried) return Conversion(request, formula.first, formula.second);
  }
  return std::nullopt;
}

std::set<std::size_t> Conversion::rows_that_are_gone(const RowSource& rows, const Request& request) {
  const logic::Origin& origin = request.origin;
  const bool is_opaque =
      OidIsValid(origin.copied_from) && opaque_clauses.contains({origin.copied_from, origin.columns.at(0).second});
  std::set<std::size_t> gone;
  if (is_opaque || !that_works_on([](const RowAction&) {}, request)) return gone;
  std::size_t number = 0;
  rows([&](Row row) {
    const pg::Scratch scratch;
    if (!that_works_on([&](const RowAction& action) { action(row); }, request)) gone.insert(number);
    ++number;
    return true;
  });
  return gone;
}

void Conversion::apply(Row row, RowBuffer& result, std::size_t at) const {
  ResetExprContext(context_);
  bind(context_->ecxt_param_list_info, {row.values + position_, row.nulls + position_});
  // The new type may be a domain that allows no NULL.
  result.set(at, row, position_);
  if (row.nulls[position_]) return;
  pg::as_role(role_,
              [&] { result.values()[at] = call(ExecEvalExprSwitchContext, state_, context_, &result.nulls()[at]); });
}

void note_conversion(Oid table, AttrNumber column, const Node* formula) {
  using_clauses.erase({table, column});
  if (!formula) return;
  // The statement itself reports what is wrong with it.
  pg::in_subtransaction(pg::Outcome::keep, [&] {
    const pg::OpenRelation relation(table, AccessShareLock);
    if (const char* analysed = call(analyse_formula, relation.get(), column, pg::copy(formula)))
      using_clauses[{table, column}] = {analysed, call(get_atttype, table, column), GetUserId()};
  });
  if (!using_clauses.contains({table, column})) opaque_clauses.emplace(table, column);
}

void forget_conversions() {
  using_clauses.clear();
  opaque_clauses.clear();
}

}  // namespace icsimp::enforce
