#pragma once

#include "pg/guard.h"

extern "C" {
#include <parser/parse_relation.h>
}

namespace icsimp::pg {

template <typename Item>
std::vector<Item*> items(const List* list) {
  std::vector<Item*> all;
  all.reserve(static_cast<std::size_t>(list_length(list)));
  for (int i = 0; i < list_length(list); ++i) all.push_back(static_cast<Item*>(list_nth(list, i)));
  return all;
}

inline std::vector<Oid> oids(const List* list) {
  std::vector<Oid> all;
  all.reserve(static_cast<std::size_t>(list_length(list)));
  for (int i = 0; i < list_length(list); ++i) all.push_back(list_nth_oid(list, i));
  return all;
}

template <typename Some>
Node* as_node(Some* node) {
  return reinterpret_cast<Node*>(node);
}

template <typename Some>
Some* copy(const Some* node) {
  return static_cast<Some*>(call(copyObjectImpl, node));
}

// These two may raise a server error.
inline Param* make_parameter(int number, Oid type, int32 modifier = -1, Oid collation = InvalidOid, int location = -1) {
  Param* parameter = makeNode(Param);
  parameter->paramkind = PARAM_EXTERN;
  parameter->paramid = number;
  parameter->paramtype = type;
  parameter->paramtypmod = modifier;
  parameter->paramcollid = collation;
  parameter->location = location;
  return parameter;
}

inline Param* parameter_like(int number, const Node* value, int location = -1) {
  return make_parameter(number, exprType(value), exprTypmod(value), exprCollation(value), location);
}

// PostgreSQL 18 changed the form of these. They may raise a server error too.
#if PG_VERSION_NUM < 180000
inline MinimalTuple minimal_tuple(TupleDesc layout, Datum* values, bool* nulls) {
  return heap_form_minimal_tuple(layout, values, nulls);
}
inline List* meanings_as_comparison(Oid op) { return get_op_btree_interpretation(op); }
inline int strategy_of(const OpBtreeInterpretation* meaning) { return meaning->strategy; }
inline int strategy_of(const RowCompareExpr* test) { return test->rctype; }
using ComparisonMeaning = OpBtreeInterpretation;
#else
inline MinimalTuple minimal_tuple(TupleDesc layout, Datum* values, bool* nulls) {
  return heap_form_minimal_tuple(layout, values, nulls, 0);
}
inline List* meanings_as_comparison(Oid op) { return get_op_index_interpretation(op); }
inline int strategy_of(const OpIndexInterpretation* meaning) { return meaning->cmptype; }
inline int strategy_of(const RowCompareExpr* test) { return test->cmptype; }
using ComparisonMeaning = OpIndexInterpretation;
#endif

// A Var for each column of the entry at `position`, and if asked a NULL constant for each dropped one.
inline List* columns_of_entry(RangeTblEntry* entry, int position, bool with_dropped) {
  List* columns = NIL;
#if PG_VERSION_NUM < 180000
  expandRTE(entry, position, 0, -1, with_dropped, nullptr, &columns);
#else
  expandRTE(entry, position, 0, VAR_RETURNING_DEFAULT, -1, with_dropped, nullptr, &columns);
#endif
  return columns;
}

// Has the tables of one level of a query read with that role's rights, unless they have another's already.
inline void check_tables_as(Query* query, Oid role) {
#if PG_VERSION_NUM < 160000
  for (RangeTblEntry* entry : items<RangeTblEntry>(query->rtable)) {
#else
  for (RTEPermissionInfo* entry : items<RTEPermissionInfo>(query->rteperminfos)) {
#endif
    if (!OidIsValid(entry->checkAsUser)) entry->checkAsUser = role;
  }
}

// The callbacks of tree walkers have no prototype before PostgreSQL 16.
template <typename Result, typename Context>
auto callback(Result (*function)(Node*, Context*)) {
#if PG_VERSION_NUM < 160000
  return reinterpret_cast<Result (*)()>(reinterpret_cast<void (*)()>(function));
#else
  return reinterpret_cast<Result (*)(Node*, void*)>(reinterpret_cast<void (*)()>(function));
#endif
}

}  // namespace icsimp::pg
