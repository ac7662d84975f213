#include "pg/transaction_ids.h"

extern "C" {
#include <access/transam.h>
}

namespace icsimp::pg {

uint64 newest_transaction() { return U64FromFullTransactionId(ReadNextFullTransactionId()) - 1; }

uint64 full_id_of(TransactionId transaction) {
  const FullTransactionId own = GetTopFullTransactionIdIfAny();
  const uint64 near = FullTransactionIdIsValid(own) ? U64FromFullTransactionId(own) : newest_transaction();
  return near + static_cast<int32>(transaction - static_cast<TransactionId>(near));
}

void note_own_transaction(pg_atomic_uint64* newest) {
  const uint64 own = U64FromFullTransactionId(call(GetTopFullTransactionId));
  uint64 known = pg_atomic_read_u64(newest);
  while (known < own && !pg_atomic_compare_exchange_u64(newest, &known, own)) {
  }
}

}  // namespace icsimp::pg
