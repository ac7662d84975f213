#pragma once

#include "catalog/rule.h"
#include "reader/function_bodies.h"

// No trigger watches a table that a rule reads only inside a function.
namespace icsimp::catalog {

// Of the functions that have a say in the verdict. The select list may call any.
reader::BodyContents bodies_in_conditions(const Rule& rule);
reader::BodyContents bodies_in_all(const Rule& rule);

// With `written`, the error points into that query's text.
void refuse_hidden_reads(const Rule& rule, const reader::BodyContents& bodies, Query* written = nullptr);
void warn_of_hidden_reads(const Rule& rule, const reader::BodyContents& bodies);

}  // namespace icsimp::catalog
