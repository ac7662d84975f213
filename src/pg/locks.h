#pragma once

#include "pg/guard.h"

namespace icsimp::pg {

struct TableLock {
  Oid table;
  LOCKMODE mode;

  bool operator==(const TableLock&) const = default;
};
using TableLocks = std::vector<TableLock>;

// Remembers that locks were taken that last as long as the transaction, since asking the server again takes time.
class HeldLocks {
 public:
  [[nodiscard]] bool are_held() const;
  void note_taken();

 private:
  uint64 taken_in_ = 0;
};

// For each transaction that ends.
void forget_held_locks();

bool holds(TableLock lock);
std::vector<const PGPROC*> holders_in_the_way(const LOCKTAG& tag, LOCKMODE mode);

// Takes all of the locks or none, without waiting. Returns the first that is busy.
std::optional<TableLock> try_locks(const TableLocks& locks);

// Takes them all, until the transaction ends. No one order is free of deadlocks with other people's transactions, so
// this waits long for one lock only while it holds none of the others. Where locks that it held before make a
// deadlock, this process is the victim.
void lock_together(const TableLocks& locks);

// For a command's work that takes its locks itself. If one of its waits is part of a deadlock, this process is the
// victim.
void as_first_victim(const std::function<void()>& action);

// For locks that a writer needs only for a test. Whoever else is in a deadlock with it gets to find that first.
void as_last_victim(const std::function<void()>& action);
void lock_for_test(Oid relation);

// Waits for the table's writers and keeps new ones out. It gives up, rather than risk a deadlock, when one of them
// waits for a lock or has the table to itself, and when VACUUM is in the way.
void try_to_lock_out_writers(Oid table);

}  // namespace icsimp::pg
