#include "reader/nodes/failures.h"

#include "pg/nodes.h"
#include "reader/nodes/aggregates.h"
#include "reader/nodes/scalars.h"

extern "C" {
#include <access/transam.h>
#include <catalog/pg_type.h>
#include <parser/parse_coerce.h>
}

namespace icsimp::reader {
namespace {

bool is_among(const char* name, std::initializer_list<std::string_view> names) {
  return name && std::ranges::count(names, name) > 0;
}

bool is_safe_operator(const OpExpr* node) {
  // Comparisons, of built-in types or not.
  if (pg::meanings_as_comparison(node->opno) != NIL) return true;
  if (node->opno >= FirstNormalObjectId) return false;
  const char* name = get_opname(node->opno);
  const char category = TypeCategory(node->opresulttype);
  const bool is_arithmetic =
      category == TYPCATEGORY_NUMERIC || category == TYPCATEGORY_DATETIME || category == TYPCATEGORY_TIMESPAN;
  return is_among(name, {"||", "->", "->>", "#>", "#>>", "&&", "@>", "<@"}) ||
         (is_arithmetic && is_among(name, {"+", "-", "*"}));
}

bool is_safe_function(const FuncExpr* node) {
  if (node->funcformat == COERCE_IMPLICIT_CAST || get_func_leakproof(node->funcid)) return true;
  return node->funcid < FirstNormalObjectId &&
         is_among(get_func_name(node->funcid),
                  {"abs", "array_length", "btrim", "cardinality", "char_length", "date", "jsonb_typeof", "length",
                   "lower", "num_nonnulls", "num_nulls", "unnest", "upper"});
}

// Any value prints, and a printed float reads as numeric.
bool is_safe_cast(const CoerceViaIO* node) {
  if (TypeCategory(node->resulttype) == TYPCATEGORY_STRING) return true;
  if (node->resulttype != NUMERICOID || !IsA(node->arg, CoerceViaIO)) return false;
  const Oid printed = getBaseType(exprType(pg::as_node(castNode(CoerceViaIO, node->arg)->arg)));
  return printed == FLOAT4OID || printed == FLOAT8OID;
}

bool rejects_some_values(Node* node) {
  if (IsA(node, OpExpr)) return !is_safe_operator(castNode(OpExpr, node));
  if (IsA(node, FuncExpr)) return !is_safe_function(castNode(FuncExpr, node));
  if (IsA(node, CoerceViaIO)) return !is_safe_cast(castNode(CoerceViaIO, node));
  return IsA(node, CoerceToDomain);
}

bool fails(Node* node, void* context) {
  return node && (rejects_some_values(node) || expression_tree_walker(node, pg::callback(fails), context));
}

bool rejects_rare_values(Node* node) {
  if (IsA(node, ArrayExpr)) return castNode(ArrayExpr, node)->multidims;
  if (IsA(node, ScalarArrayOpExpr)) return pg::meanings_as_comparison(castNode(ScalarArrayOpExpr, node)->opno) == NIL;
  if (!IsA(node, OpExpr) && !IsA(node, FuncExpr)) return IsA(node, XmlExpr);
  const Oid type = exprType(node);
  const bool is_integer = type == INT2OID || type == INT4OID || type == INT8OID;
  if (IsA(node, FuncExpr)) return is_integer && is_among(get_func_name(castNode(FuncExpr, node)->funcid), {"abs"});
  const List* args = castNode(OpExpr, node)->args;
  return (operation_of(node) != logic::Operation::none && type != NUMERICOID) ||
         (list_length(args) == 1 && is_integer) || type_is_array(type) ||
         exprType(static_cast<Node*>(linitial(args))) == JSONOID;
}

bool has_rare_failure(Node* node, void* context) {
  return node && (rejects_rare_values(node) || expression_tree_walker(node, pg::callback(has_rare_failure), context));
}

bool skips_operands(Node* node, void* context) {
  if (!node) return false;
  return IsA(node, CaseExpr) || IsA(node, CoalesceExpr) ||
         (IsA(node, BoolExpr) && castNode(BoolExpr, node)->boolop != NOT_EXPR) ||
         expression_tree_walker(node, pg::callback(skips_operands), context);
}

}  // namespace

bool may_fail(Node* expr) { return pg::call(fails, expr, nullptr); }

bool fails_rarely(Node* expr) { return pg::call(has_rare_failure, expr, nullptr); }

bool may_fail_itself(Node* node) { return rejects_some_values(node) || rejects_rare_values(node); }

bool is_lazy(Node* expr) { return pg::call(skips_operands, expr, nullptr); }

List* guarded_arguments(const Aggref* aggregate) {
  List* parts = aggregate->aggfilter ? pg::call(lappend, NIL, aggregate->aggfilter) : NIL;
  for (const TargetEntry* argument : pg::items<TargetEntry>(aggregate->args)) {
    Node* value = pg::as_node(argument->expr);
    if (may_fail(value) || fails_rarely(value) || is_lazy(value) || addition_of(aggregate) != logic::Addition::none)
      parts = pg::call(lappend, parts, value);
  }
  return parts;
}

}  // namespace icsimp::reader
