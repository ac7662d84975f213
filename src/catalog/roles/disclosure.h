#pragma once

#include "catalog/rule.h"

// Whether a rule's values may reach the role that writes or asks, in a result or in any part of an error or warning.
namespace icsimp::catalog {

// The current role, as it was before any rule's context was entered.
Oid caller();

// Remembers the caller while contexts are entered.
class Caller {
 public:
  Caller();
  ~Caller();
  Caller(const Caller&) = delete;
  Caller& operator=(const Caller&) = delete;

 private:
  Oid outer_;
};

// A grant on the view opens only the values that the view shows.
enum class Values { any, shown_by_view };

// Whether the caller, and the role that will get its errors, could both read them by querying.
bool may_see_values(const Rule& rule, Values values = Values::any);

// Whether a function of the rule may read a table, or has used anything else, with rights that one of those roles
// lacks.
bool has_private_reads(const Rule& rule);

// Whether the rule's functions can be run on rows that the caller reads, with no value reaching either in secret.
bool may_evaluate(const Rule& rule);

// Whether it is an error that a condition raises over a value, and which may quote it. The others are about the system.
bool may_quote_data(const ErrorData& error);

// An error from the rule's context, as the caller may get it.
ErrorData* disclosable_part(const Rule& rule, ErrorData* error);

// What stands in for one that the caller may not get.
pg::Report undisclosed(const Rule& rule, const char* sqlstate);

}  // namespace icsimp::catalog
