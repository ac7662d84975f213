#pragma once

#include "pg/guard.h"

#include "logic/ir/expr.h"

// What the compiler wants to know of the server's scalar expressions.
namespace icsimp::reader {

// The value of a numeric constant, perhaps under casts.
std::optional<double> number_of(Node* node);

// These may raise a server error.
logic::Operation operation_of(Node* node);
bool is_lossless_cast_of_column(Node* node);
// For an expression whose operands are parameters.
std::optional<logic::Wrapping> wrapping_of(Node* node);
bool is_magnitude(Node* node);
// Whether it calls an extension's test that knows how to use an index, such as ST_Intersects.
bool is_searching_call(Node* node);
// The document, array or row of which `node` takes a part, or null.
Node* container_of(Node* node);

}  // namespace icsimp::reader
