#pragma once

#include "pg/guard.h"

// Other spellings of an expression, with the same value, that show the comparisons that it makes.
//
//   (a, b) > (1, 2)    =>    a > 1 OR a = 1 AND b > 2
namespace icsimp::reader {

// Of a row comparison, a test of `ARRAY(SELECT ...)`, a truth value as a number or with a default, or a SQL function
// that the planner would inline. Null for anything else.
Node* plainer_spelling(Node* node);

// The items of a short `ARRAY[...]` or IN list, and none for any other array.
std::vector<Node*> items_of_short_list(const ScalarArrayOpExpr* test);
// The AND or OR of a comparison with each of those.
Node* compared_one_by_one(const ScalarArrayOpExpr* test);

// Puts `value` in the place of the placeholder of `CASE x WHEN` or of an array's cast.
Node* with_tested_value(Node* node, Node* value);

// The server nests `(a, b) IN (...)` one level deeper for each item. These are all operands of such an AND or OR.
// It calls the server unguarded.
List* operands_of_chain(const BoolExpr* chain);

}  // namespace icsimp::reader
