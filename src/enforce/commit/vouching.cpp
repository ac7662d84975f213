#include "enforce/commit/vouching.h"

#include "pg/shared_memory.h"
#include "pg/transaction_ids.h"

extern "C" {
#include <access/transam.h>
#include <commands/trigger.h>
}

namespace icsimp::enforce {
namespace {

using Vouchers = std::array<pg_atomic_uint64, 1024>;

// Looking through more would take longer than the test that it may save.
constexpr uint64 max_transactions_to_look_at = 256;

// The transaction that loads the library may have written before.
bool may_have_written_unchecked = true;

pg_atomic_uint64* voucher_of(uint64 transaction) {
  static auto* const vouchers =
      static_cast<Vouchers*>(pg::shared_block("icsimp vouchers", sizeof(Vouchers), [](void* block) {
        for (pg_atomic_uint64& place : *static_cast<Vouchers*>(block)) pg_atomic_init_u64(&place, 0);
      }));
  return vouchers ? &(*vouchers)[transaction % vouchers->size()] : nullptr;
}

void vouch_for(TransactionId own) {
  const uint64 transaction = pg::full_id_of(own);
  if (pg_atomic_uint64* voucher = voucher_of(transaction)) pg_atomic_write_u64(voucher, transaction);
}

}  // namespace

void note_replication_role() {
  may_have_written_unchecked |= SessionReplicationRole == SESSION_REPLICATION_ROLE_REPLICA;
}

void forget_replication_role() { may_have_written_unchecked = false; }

void vouch_for_transaction() {
  note_replication_role();
  const TransactionId own = GetTopTransactionIdIfAny();
  if (may_have_written_unchecked || !TransactionIdIsValid(own)) return;
  vouch_for(own);
  TransactionId* children = nullptr;
  const int count = xactGetCommittedChildren(&children);
  std::for_each_n(children, count, vouch_for);
}

bool have_all_vouched(uint64 oldest) {
  Snapshot now = pg::call(GetLatestSnapshot);
  const uint64 end = pg::full_id_of(now->xmax);
  if (end - oldest > max_transactions_to_look_at) return false;
  for (uint64 transaction = oldest; transaction < end; ++transaction) {
    pg_atomic_uint64* voucher = voucher_of(transaction);
    if (voucher && pg_atomic_read_u64(voucher) == transaction) continue;
    const auto id = static_cast<TransactionId>(transaction);
    const bool has_not_committed = pg::call([&] {
      return !TransactionIdIsNormal(id) || TransactionIdIsCurrentTransactionId(id) || XidInMVCCSnapshot(id, now) ||
             TransactionIdDidAbort(id);
    });
    if (!has_not_committed) return false;
  }
  return true;
}

}  // namespace icsimp::enforce
