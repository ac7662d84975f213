#pragma once

#include "pg/guard.h"

namespace icsimp::pg {

// A lock on something of a rule. It lasts until the (sub)transaction ends, and SQL can neither take nor release it.
class AdvisoryLock {
 public:
  AdvisoryLock(Oid view, std::uint16_t kind, uint32 key, LOCKMODE mode);

  [[nodiscard]] bool try_acquire() const;
  [[nodiscard]] bool acquire_within(int milliseconds) const;
  // Fails with 40001 if it has waited long for a holder that waits for another server, where no deadlock can be seen.
  void acquire() const;
  void release() const;

 private:
  [[nodiscard]] std::optional<Error> wait(int milliseconds) const;
  [[nodiscard]] bool has_holder_in_foreign_wait() const;

  LOCKTAG tag_{};
  LOCKMODE mode_;
};

}  // namespace icsimp::pg
