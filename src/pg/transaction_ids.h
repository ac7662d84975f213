#pragma once

#include "pg/guard.h"

// Transaction ids of 64 bits, which never wrap around.
namespace icsimp::pg {

uint64 newest_transaction();
// Of one that is recent.
uint64 full_id_of(TransactionId transaction);
// Puts this transaction's id there, unless that of a newer one is.
void note_own_transaction(pg_atomic_uint64* newest);

}  // namespace icsimp::pg
