#pragma once

#include "enforce/judge/judge.h"
#include "pg/advisory_lock.h"

namespace icsimp::enforce {

// The locks that keep clashing transactions from validating at the same time. They are gathered first and taken in
// one global order, each once, so they cannot deadlock among themselves. A rule that only warns takes none.
class CommitLocks {
 public:
  // Shows that the locks are held, and that no program is older than they are without being marked as outdated.
  // A verdict cannot be made final without one.
  class Held {
    friend class CommitLocks;
    Held() = default;
  };

  // Returns false if the stretch can add no violation in any state, and so needs no test either.
  bool add(Program& program, const Stretch& stretch);
  // The rule's lock, exclusively. Whoever holds any lock of a rule holds that one too.
  void add_exclusive(Oid view);
  [[nodiscard]] Held acquire();
  void release() const;

 private:
  struct Target {
    Oid view;
    std::uint16_t kind;  // zero for the rule, and else the denial that the key belongs to
    uint32 key;

    auto operator<=>(const Target&) const = default;  // NOLINT(modernize-use-nullptr): misfires in clang 14
  };

  struct Request {
    Target target;
    LOCKMODE mode;

    [[nodiscard]] pg::AdvisoryLock lock() const { return {target.view, target.kind, target.key, mode}; }
  };

  void request(Target target, LOCKMODE mode);
  bool add_denial(Program& program, std::size_t position, const Stretch& stretch);

  std::vector<Request> requests_;
  std::size_t keys_ = 0;
};

}  // namespace icsimp::enforce
