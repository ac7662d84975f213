#pragma once

#include "catalog/rule.h"

// What a rule in warn mode says in place of an error. A transaction hears of a few violations, and then only their
// number.
namespace icsimp::enforce {

// How many more violations this transaction will be shown.
std::size_t warnings_left(Oid view);
// `shown` are the first of those that were `found`.
void warn_of_violations(Oid view, const std::vector<pg::Report>& shown, int64 found);
// When a change ends. So that a loop of small changes stays quiet, it speaks again only once the number is ten times as
// high.
void tell_number_of_warnings(Oid view);
// Before a commit.
void tell_last_numbers_of_warnings();

// The rule has let a change pass that it could not check.
void warn_of_giving_up(Oid view, const std::string& cause);
// Whether that has happened in the present command.
bool has_given_up(Oid view);
// For a change that cannot be checked: raises the error, unless the rule only warns.
void refuse(const catalog::Rule& rule, const UserError& error);

void forget_warnings();

}  // namespace icsimp::enforce
