#pragma once

#include "pg/guard.h"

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
