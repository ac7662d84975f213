#pragma once

// Writes this transaction's changes to kept totals, as it commits.
namespace icsimp::enforce {

// Before any commit lock is taken. It renews the totals that the changes cannot be added to. What the others mean
// cannot change from here on.
void prepare_totals(bool is_preparing);
void store_totals(bool is_preparing);

}  // namespace icsimp::enforce
