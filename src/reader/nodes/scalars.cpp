#include "reader/nodes/scalars.h"

#include <cfloat>

#include "pg/nodes.h"

extern "C" {
#include <access/transam.h>
#include <parser/parse_coerce.h>
#include <utils/fmgrprotos.h>
}

namespace icsimp::reader {
namespace {

// Empty unless it is a built-in operator with two operands.
std::string_view built_in_operator(Node* node) {
  if (!IsA(node, OpExpr)) return "";
  const auto* use = castNode(OpExpr, node);
  return use->opno < FirstNormalObjectId && list_length(use->args) == 2 ? get_opname(use->opno) : "";
}

// One with a second argument rounds.
Node* under_casts(Node* node) {
  if (!IsA(node, FuncExpr)) return node;
  const auto* function = castNode(FuncExpr, node);
  const bool is_cast = function->funcformat == COERCE_IMPLICIT_CAST || function->funcformat == COERCE_EXPLICIT_CAST;
  const bool may_round = function->funcresulttype != NUMERICOID && function->args != NIL &&
                         exprType(static_cast<Node*>(linitial(function->args))) != INT4OID;
  return is_cast && list_length(function->args) == 1 && !may_round && function->funcid < FirstNormalObjectId
             ? under_casts(static_cast<Node*>(linitial(function->args)))
             : node;
}

// However small, it keeps its sign.
double as_double(Datum numeric) {
  const double value = DatumGetFloat8(DirectFunctionCall1(numeric_float8_no_overflow, numeric));
  if (value != 0) return value;
  return DBL_MIN * DatumGetInt32(DirectFunctionCall1(numeric_int4, DirectFunctionCall1(numeric_sign, numeric)));
}

bool is_document(Node* value) { return exprType(value) == JSONOID || exprType(value) == JSONBOID; }

// None of these fails on any document, as the length of an array would.
bool reads_part_of_document(Oid function) {
  constexpr std::array<Oid, 6> functions{F_JSON_EXTRACT_PATH,  F_JSON_EXTRACT_PATH_TEXT,  F_JSON_TYPEOF,
                                         F_JSONB_EXTRACT_PATH, F_JSONB_EXTRACT_PATH_TEXT, F_JSONB_TYPEOF};
  return std::ranges::count(functions, function) > 0;
}

// The document that `node` looks into, gives a default or casts between json and jsonb. Else null.
Node* document_under(Node* node) {
  Node* first = nullptr;
  if (IsA(node, FuncExpr) && reads_part_of_document(castNode(FuncExpr, node)->funcid))
    first = static_cast<Node*>(linitial(castNode(FuncExpr, node)->args));
  if (IsA(node, CoalesceExpr)) first = static_cast<Node*>(linitial(castNode(CoalesceExpr, node)->args));
  if (IsA(node, CoerceViaIO) && is_document(node)) first = pg::as_node(castNode(CoerceViaIO, node)->arg);
  return first && !IsA(first, NamedArgExpr) && is_document(first) ? first : nullptr;
}

}  // namespace

std::optional<double> number_of(Node* node) {
  const Node* core = pg::call(under_casts, node);
  const auto* constant = reinterpret_cast<const Const*>(core);
  if (!IsA(core, Const) || constant->constisnull) return std::nullopt;
  const Datum value = constant->constvalue;
  switch (constant->consttype) {
    case INT2OID:
      return DatumGetInt16(value);
    case INT4OID:
      return DatumGetInt32(value);
    case INT8OID:
      return static_cast<double>(DatumGetInt64(value));
    case FLOAT4OID:
      return DatumGetFloat4(value);
    case FLOAT8OID:
      return DatumGetFloat8(value);
    case NUMERICOID:
      return pg::call(as_double, value);
    default:
      return std::nullopt;
  }
}

logic::Operation operation_of(Node* node) {
  using logic::Operation;
  const std::string_view name = built_in_operator(node);
  const Operation operation = name == "+"   ? Operation::add
                              : name == "-" ? Operation::subtract
                              : name == "*" ? Operation::multiply
                              : name == "/" ? Operation::divide
                                            : Operation::none;
  if (operation == Operation::none) return operation;
  const char category = TypeCategory(exprType(node));
  const bool has_scale =
      category == TYPCATEGORY_NUMERIC || category == TYPCATEGORY_DATETIME || category == TYPCATEGORY_TIMESPAN;
  return has_scale ? operation : Operation::none;
}

std::optional<logic::Wrapping> wrapping_of(Node* node) {
  constexpr std::array<Oid, 6> widening{F_INT4_INT2,    F_INT8_INT2,    F_INT8_INT4,
                                        F_NUMERIC_INT2, F_NUMERIC_INT4, F_NUMERIC_INT8};
  constexpr std::array<Oid, 4> negating{F_INT2UM, F_INT4UM, F_INT8UM, F_NUMERIC_UMINUS};
  logic::Wrapping wrapping;
  while (!IsA(node, Param)) {
    const List* args = NIL;
    if (IsA(node, RelabelType)) {
      node = pg::as_node(castNode(RelabelType, node)->arg);
      continue;
    }
    if (IsA(node, FuncExpr) && std::ranges::count(widening, castNode(FuncExpr, node)->funcid) > 0) {
      args = castNode(FuncExpr, node)->args;
    } else if (IsA(node, OpExpr) && std::ranges::count(negating, get_opcode(castNode(OpExpr, node)->opno)) > 0) {
      args = castNode(OpExpr, node)->args;
      wrapping.sign = -wrapping.sign;
    } else if (IsA(node, CoalesceExpr)) {
      args = castNode(CoalesceExpr, node)->args;
      if (list_length(args) != 2 || number_of(static_cast<Node*>(lsecond(args))) != 0) return std::nullopt;
      wrapping.is_zero_for_null = true;
    } else {
      return std::nullopt;
    }
    node = static_cast<Node*>(linitial(args));
  }
  return wrapping;
}

bool is_magnitude(Node* node) {
  if (!IsA(node, FuncExpr)) return false;
  const auto* function = castNode(FuncExpr, node);
  return function->funcid < FirstGenbkiObjectId && strcmp(get_func_name(function->funcid), "abs") == 0 &&
         wrapping_of(static_cast<Node*>(linitial(function->args)));
}

bool is_lossless_cast_of_column(Node* node) {
  if (IsA(node, CoerceViaIO))
    return IsA(castNode(CoerceViaIO, node)->arg, Var) && TypeCategory(exprType(node)) == TYPCATEGORY_STRING;
  if (!IsA(node, FuncExpr)) return false;
  const auto* cast = castNode(FuncExpr, node);
  constexpr std::array<Oid, 5> widening{F_INT8_INT2, F_INT8_INT4, F_NUMERIC_INT2, F_NUMERIC_INT4, F_NUMERIC_INT8};
  return std::ranges::count(widening, cast->funcid) > 0 && IsA(linitial(cast->args), Var);
}

Node* container_of(Node* node) {
  Node* container = document_under(node);
  if (IsA(node, FieldSelect)) container = pg::as_node(castNode(FieldSelect, node)->arg);
  if (IsA(node, SubscriptingRef) && !castNode(SubscriptingRef, node)->refassgnexpr)
    container = pg::as_node(castNode(SubscriptingRef, node)->refexpr);
  if (const std::string_view name = built_in_operator(node);
      name == "->" || name == "->>" || name == "#>" || name == "#>>")
    container = static_cast<Node*>(linitial(castNode(OpExpr, node)->args));
  // The server can print a field of an anonymous row only beside the expression that makes the row.
  return container && exprType(container) != RECORDOID && !IsA(container, CaseTestExpr) ? container : nullptr;
}

bool is_searching_call(Node* node) {
  const auto* call = IsA(node, FuncExpr) ? castNode(FuncExpr, node) : nullptr;
  return call && call->funcresulttype == BOOLOID && call->funcid >= FirstNormalObjectId &&
         list_length(call->args) >= 2 && !IsA(lsecond(call->args), NamedArgExpr) &&
         OidIsValid(get_func_support(call->funcid));
}

}  // namespace icsimp::reader
