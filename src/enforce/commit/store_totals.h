#pragma once

// Writes this transaction's changes to kept totals, as it commits.
namespace icsimp::enforce {

// Before any commit lock is taken. From here on, what the totals mean cannot change.
void lock_for_totals(bool is_preparing);
void store_totals();

}  // namespace icsimp::enforce
