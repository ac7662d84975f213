#pragma once

#include "enforce/monitor/usage.h"

extern "C" {
#include <storage/spin.h>
}

namespace icsimp::enforce {

// The usage of all databases' constraints, in shared memory. Nobody reports a dropped database to it, so a constraint
// that finds no place takes that of one which has long been idle. Only attaching can fail.
class UsageTable {
 public:
  // Null if there is no room.
  static UsageTable* attach();

  void add(Oid view, const Usage& more);
  Usage read(Oid view);
  void reset(Oid view);

 private:
  struct Place {
    Oid database = InvalidOid;
    Oid view = InvalidOid;
    TimestampTz last_used = 0;
    Usage usage;
  };

  struct Bucket {
    slock_t lock;
    std::array<Place, 16> places;

    Place* find(Oid view);
  };

  Bucket& bucket_of(Oid view);

  std::array<Bucket, 512> buckets_;
};

}  // namespace icsimp::enforce
