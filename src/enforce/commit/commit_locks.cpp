#include "enforce/commit/commit_locks.h"

#include "enforce/judge/net_change.h"
#include "enforce/judge/rejection.h"
#include "enforce/log/pauses.h"
#include "enforce/probe/program_cache.h"

extern "C" {
#include <catalog/pg_collation.h>
#include <common/hashfn.h>
#include <utils/inval.h>
}

namespace icsimp::enforce {
namespace {

using logic::LockSide;

// Together these bound what a transaction adds to the lock table.
constexpr std::size_t max_keys = 32;
constexpr std::size_t max_denial_locks = 8;

// Each side shares with itself and conflicts with the other.
LOCKMODE key_mode(LockSide side) {
  return side == LockSide::first ? RowExclusiveLock : side == LockSide::second ? ShareLock : ExclusiveLock;
}

// On the rule's lock. Intentions to lock keys never conflict with each other, and rows of the first side pass a lock on
// all their keys.
LOCKMODE intention_mode(LockSide side) { return side == LockSide::first ? RowShareLock : RowExclusiveLock; }
LOCKMODE all_keys_mode(LockSide side) { return side == LockSide::first ? ShareLock : ExclusiveLock; }

LOCKMODE covering_mode(LOCKMODE one, LOCKMODE other) {
  const auto [weaker, stronger] = std::minmax(one, other);
  return weaker == stronger || weaker == RowShareLock ? stronger : ExclusiveLock;
}

// A sum, so that the order of the parts does not matter.
uint32 hash_key(PatternProgram& pattern, const logic::LockClaim& claim, Row row) {
  const Row key = pattern.lock_key.evaluate(row);
  uint32 hash = 0;
  for (std::size_t i = 0; i < claim.key.size(); ++i) {
    if (key.nulls[i]) continue;
    // All deterministic collations hash alike, and citext ignores the one that it is given.
    const Oid collation = OidIsValid(claim.key[i].op.collation) ? claim.key[i].op.collation : C_COLLATION_OID;
    hash += DatumGetUInt32(pg::call(FunctionCall1Coll, &pattern.hashes[i], collation, key.values[i]));
  }
  return hash;
}

}  // namespace

bool CommitLocks::add(Program& program, const Stretch& stretch) {
  bool needs_test = !stretch.logs || program.rule.transition;
  TestRun(program).run([&] {
    for (std::size_t i = 0; i < program.denials.size(); ++i) {
      const DenialProgram& denial = program.denials[i];
      const bool has_locks = !denial.logic.claims.empty();
      needs_test |= (has_locks ? add_denial(program, i, stretch) : denial.is_tested()) || is_careful();
    }
  });
  return needs_test;
}

void CommitLocks::add_exclusive(Oid view) {
  if (!only_warns(view)) request({view, 0, 0}, ExclusiveLock);
}

void CommitLocks::request(Target target, LOCKMODE mode) {
  const auto known = std::ranges::find(requests_, target, &Request::target);
  if (known != requests_.end()) {
    known->mode = covering_mode(known->mode, mode);
  } else {
    requests_.push_back({target, mode});
    keys_ += target.kind != 0 ? 1 : 0;
  }
}

bool CommitLocks::add_denial(Program& program, std::size_t position, const Stretch& stretch) {
  const std::vector<logic::LockClaim>& claims = program.rule.denials[position].claims;
  const Target rule{program.rule.view, 0, 0};
  const auto kind = static_cast<std::uint16_t>(1 + position % max_denial_locks);
  NetChange net(program, program.denials[position], stretch, nullptr);
  // A hash function may unpack its argument and leave the copy behind.
  pg::Scratch row_memory;
  bool is_locked = false;
  for (std::size_t i = 0; i < claims.size(); ++i) {
    const logic::LockClaim& claim = claims[i];
    PatternProgram& pattern = program.denials[position].patterns[i];
    if (net.spares_all_of(pattern.table)) continue;
    // Null stands for all rows. It returns whether another row could need another lock.
    const auto lock = [&](const Row* row) {
      if (program.rule.only_warns()) return false;
      const bool takes_all_keys = !claim.key.empty() && (!row || keys_ >= max_keys);
      request(rule, takes_all_keys ? all_keys_mode(claim.side) : intention_mode(claim.side));
      if (takes_all_keys) return false;
      request({rule.view, kind, claim.key.empty() ? 0 : hash_key(pattern, claim, *row)}, key_mode(claim.side));
      row_memory.reset();
      return !claim.key.empty();
    };
    const auto lock_key_of = [&](Row row) {
      if (!pattern.guards.are_all_true(row) || net.spares(pattern.table, row)) return true;
      is_locked = true;
      return lock(&row);
    };
    if (stretch.logs) {
      (*stretch.logs)[pattern.log]->scan(program.log_layouts[pattern.table], stretch.from[pattern.log],
                                         stretch.to[pattern.log], lock_key_of);
    } else {
      lock(nullptr);
    }
  }
  return is_locked;
}

CommitLocks::Held CommitLocks::acquire() {
  std::ranges::sort(requests_, {}, &Request::target);
  pause_at(tables_locked);
  for (const Request& each : requests_) each.lock().acquire();
  // Whoever began an epoch held the rule's lock until its invalidations were sent.
  pg::call(AcceptInvalidationMessages);
  pause_at(locked);
  return {};
}

void CommitLocks::release() const {
  for (const Request& each : requests_) each.lock().release();
}

}  // namespace icsimp::enforce
