#pragma once

#include "pg/guard.h"

// A renewal is a random number that a transaction commits when it may have passed a rule's totals by. It changes the
// rule's stamp. Renewals have a table of their own, so that one can be made while the totals are under maintenance.
namespace icsimp::enforce {

// What tells the rule's present renewals from all others.
std::string renewals_of(Oid view);

// Outdates all bases once the transaction commits, and so may delete the rule's totals, up to `max_deleted` entries.
void renew_totals(Oid view, std::size_t max_deleted);

// For a rule that no longer keeps any.
void delete_totals(Oid view);

}  // namespace icsimp::enforce
