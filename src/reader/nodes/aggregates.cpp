#include "reader/nodes/aggregates.h"

#include "pg/nodes.h"

extern "C" {
#include <optimizer/optimizer.h>
#include <parser/parse_coerce.h>
#include <parser/parse_func.h>
#include <parser/parse_relation.h>
#include <parser/parsetree.h>
#include <rewrite/rewriteManip.h>
}

namespace icsimp::reader {
namespace {

Oid numeric_counterpart(Oid function, Oid result_type) {
  if (function >= FirstNormalObjectId || (result_type != FLOAT4OID && result_type != FLOAT8OID)) return InvalidOid;
  char* name = get_func_name(function);
  const bool adds_up = strcmp(name, "sum") == 0 || strcmp(name, "avg") == 0 || strncmp(name, "stddev", 6) == 0 ||
                       strncmp(name, "var", 3) == 0;
  const Oid argument = NUMERICOID;
  return adds_up ? LookupFuncName(lappend(lappend(NIL, makeString(pstrdup("pg_catalog"))), makeString(name)), 1,
                                  &argument, true)
                 : InvalidOid;
}

Node* cast_to(Oid type, Node* value) {
  return coerce_to_target_type(nullptr, value, exprType(value), type, -1, COERCION_EXPLICIT, COERCE_EXPLICIT_CAST, -1);
}

// A direct cast keeps only 6 or 15 digits.
Node* to_numeric(Node* value) { return cast_to(NUMERICOID, cast_to(TEXTOID, value)); }

// An aggregate belongs to the query whose columns it reads. A subquery's could be merged into a constant.
bool reads_a_table(Node* node, Query* query) {
  if (!node || IsA(node, SubLink)) return false;
  if (!IsA(node, Var)) return expression_tree_walker(node, pg::callback(reads_a_table), query);
  const auto* var = castNode(Var, node);
  const RangeTblEntry* entry = var->varlevelsup == 0 ? rt_fetch(var->varno, query->rtable) : nullptr;
  return entry && entry->rtekind == RTE_RELATION && entry->relkind != RELKIND_VIEW;
}

// Something that is never NULL, and that reads a table of the query.
Expr* mark_of_a_row(Query* query) {
  for (int position = 1; position <= list_length(query->rtable); ++position) {
    RangeTblEntry* entry = rt_fetch(position, query->rtable);
    List* columns =
        entry->rtekind == RTE_RELATION && entry->inFromCl ? pg::columns_of_entry(entry, position, false) : NIL;
    if (columns == NIL || !reads_a_table(static_cast<Node*>(linitial(columns)), query)) continue;
    NullTest* test = makeNode(NullTest);
    test->arg = static_cast<Expr*>(linitial(columns));
    test->nulltesttype = IS_NULL;
    test->location = -1;
    return &test->xpr;
  }
  return nullptr;
}

struct Move {
  Query* query;
  bool has_aggregate = false;
  bool is_stuck = false;
};

Node* make_movable(Node* node, Move* move) {
  if (!node) return nullptr;
  if (IsA(node, WindowFunc) || IsA(node, GroupingFunc) || IsA(node, SubLink)) {
    move->is_stuck = true;
    return node;
  }
  if (!IsA(node, Aggref)) {
    // It may be a part of a grouped expression, which a subquery cannot read.
    move->is_stuck = move->is_stuck || IsA(node, Var);
    return expression_tree_mutator(node, pg::callback(make_movable), move);
  }
  move->has_aggregate = true;
  auto* total = static_cast<Aggref*>(copyObjectImpl(node));
  if (Expr* mark = total->aggfnoid == F_COUNT_ ? mark_of_a_row(move->query) : nullptr) {
    total->aggfnoid = F_COUNT_ANY;
    total->aggstar = false;
    total->aggargtypes = lappend_oid(NIL, BOOLOID);
    total->args = lappend(NIL, makeTargetEntry(mark, 1, nullptr, false));
  }
  move->is_stuck = move->is_stuck || !reads_a_table(pg::as_node(total->args), move->query);
  return pg::as_node(total);
}

}  // namespace

logic::Addition addition_of(const Aggref* aggregate) {
  using logic::Addition;
  if (aggregate->aggdistinct != NIL || aggregate->aggorder != NIL) return Addition::none;
  switch (aggregate->aggfnoid) {
    case F_COUNT_:
      return Addition::rows;
    case F_COUNT_ANY:
      return Addition::values_present;
    case F_SUM_INT2:
    case F_SUM_INT4:
    case F_SUM_INT8:
    case F_SUM_NUMERIC:
      return Addition::values;
    case F_AVG_INT2:
    case F_AVG_INT4:
    case F_AVG_INT8:
    case F_AVG_NUMERIC:
      return Addition::mean;
    default:
      return Addition::none;
  }
}

Node* summed_as_numeric(Node* node) {
  if (!IsA(node, Aggref) && !IsA(node, WindowFunc)) return nullptr;
  const Oid given = IsA(node, Aggref) ? castNode(Aggref, node)->aggfnoid : castNode(WindowFunc, node)->winfnoid;
  const Oid function = numeric_counterpart(given, exprType(node));
  if (!OidIsValid(function)) return nullptr;
  auto* copy = static_cast<Node*>(copyObjectImpl(node));
  if (IsA(copy, WindowFunc)) {
    auto* window = castNode(WindowFunc, copy);
    window->winfnoid = function;
    window->wintype = NUMERICOID;
    linitial(window->args) = to_numeric(static_cast<Node*>(linitial(window->args)));
    return copy;
  }
  auto* total = castNode(Aggref, copy);
  auto* argument = linitial_node(TargetEntry, total->args);
  total->aggfnoid = function;
  total->aggtype = NUMERICOID;
  total->aggargtypes = lappend_oid(NIL, NUMERICOID);
  total->aggorder = NIL;
  argument->expr = reinterpret_cast<Expr*>(to_numeric(pg::as_node(argument->expr)));
  return copy;
}

Node* with_movable_aggregates(Node* test, Query* query) {
  Move move{query};
  Node* movable = query->hasAggs ? make_movable(test, &move) : nullptr;
  return move.has_aggregate && !move.is_stuck ? movable : nullptr;
}

}  // namespace icsimp::reader
