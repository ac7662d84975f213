#include "enforce/commit/commit_locks.h"

#include "enforce/commit/lock_history.h"
#include "enforce/judge/net_change.h"
#include "enforce/judge/rejection.h"

extern "C" {
#include <catalog/pg_collation.h>
#include <common/hashfn.h>
#include <storage/lock.h>
}

namespace icsimp::enforce {
namespace {

using logic::LockSide;

// Together these bound what a transaction adds to the lock table.
constexpr std::size_t max_keys = 32;
constexpr std::size_t max_denial_locks = 8;
// Advisory locks from SQL have 1 or 2 in the last field of their tag.
constexpr std::uint16_t tag_base = 0x1C00;

// Each side shares with itself and conflicts with the other.
LOCKMODE key_mode(LockSide side) {
  return side == LockSide::first ? RowExclusiveLock : side == LockSide::second ? ShareLock : ExclusiveLock;
}

// Intentions to lock keys never conflict with each other, and rows of the first side pass a lock on all their keys.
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
  if (program.rule.only_warns()) only_noted_.insert(program.rule.view);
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

void CommitLocks::add_exclusive(const Program& program) {
  if (program.rule.only_warns()) only_noted_.insert(program.rule.view);
  for (std::size_t i = 0; i < program.rule.denials.size(); ++i) {
    if (program.rule.denials[i].claims.empty()) continue;
    for (const Level level : {Level::denial, Level::key}) request(target_of(program, i, level), ExclusiveLock);
  }
}

CommitLocks::Target CommitLocks::target_of(const Program& program, std::size_t denial, Level level, uint32 key) {
  return {program.rule.view, static_cast<std::uint16_t>(denial % max_denial_locks), level, key};
}

void CommitLocks::request(Target target, LOCKMODE mode) {
  const auto known = std::ranges::find(requests_, target, &std::pair<Target, LOCKMODE>::first);
  if (known != requests_.end()) {
    known->second = covering_mode(known->second, mode);
  } else {
    requests_.emplace_back(target, mode);
    keys_ += target.level == Level::key ? 1 : 0;
  }
}

bool CommitLocks::add_denial(Program& program, std::size_t position, const Stretch& stretch) {
  const std::vector<logic::LockClaim>& claims = program.rule.denials[position].claims;
  const auto target = [&](Level level, uint32 key = 0) { return target_of(program, position, level, key); };
  NetChange net(program, program.denials[position], stretch, nullptr);
  // A hash function may unpack its argument and leave the copy behind.
  pg::Scratch row_memory;
  bool is_locked = false;
  for (std::size_t i = 0; i < claims.size(); ++i) {
    const logic::LockClaim& claim = claims[i];
    PatternProgram& pattern = program.denials[position].patterns[i];
    if (net.spares_all_of(pattern.table)) continue;
    const auto lock_all = [&] {
      claim.key.empty() ? request(target(Level::key), key_mode(claim.side))
                        : request(target(Level::denial), all_keys_mode(claim.side));
      return false;
    };
    const auto lock_key_of = [&](Row row) {
      if (!pattern.guards.are_all_true(row) || net.spares(pattern.table, row)) return true;
      is_locked = true;
      if (claim.key.empty() || keys_ >= max_keys) return lock_all();
      request(target(Level::denial), intention_mode(claim.side));
      request(target(Level::key, hash_key(pattern, claim, row)), key_mode(claim.side));
      row_memory.reset();
      return true;
    };
    if (stretch.logs) {
      (*stretch.logs)[pattern.log].scan(program.log_layouts[pattern.table], stretch.from[pattern.log],
                                        stretch.to[pattern.log], lock_key_of);
    } else {
      lock_all();
    }
  }
  return is_locked;
}

LOCKTAG CommitLocks::tag_of(Target target) {
  LOCKTAG tag;
  SET_LOCKTAG_ADVISORY(tag, MyDatabaseId, target.view, target.key,
                       tag_base + 2 * target.denial + static_cast<int>(target.level));
  return tag;
}

void CommitLocks::acquire() {
  std::ranges::sort(requests_);
  for (const auto& [target, mode] : requests_) {
    const LOCKTAG tag = tag_of(target);
    if (!only_noted_.contains(target.view)) pg::call(LockAcquire, &tag, mode, false, false);
    clashing_holders_.push_back(enforce::newest_clashing_holder(tag, mode));
  }
  for (const auto& [target, mode] : requests_) note_holder(tag_of(target), mode);
}

void CommitLocks::release() const {
  for (const auto& [target, mode] : requests_) {
    const LOCKTAG tag = tag_of(target);
    if (!only_noted_.contains(target.view)) pg::call(LockRelease, &tag, mode, false);
  }
}

uint64 CommitLocks::newest_clashing_holder(Oid view) const {
  uint64 newest = 0;
  for (std::size_t i = 0; i < requests_.size(); ++i)
    newest = std::max(newest, requests_[i].first.view == view ? clashing_holders_[i] : 0);
  return newest;
}

}  // namespace icsimp::enforce
