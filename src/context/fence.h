#pragma once

#include "context/authors.h"

namespace icsimp::context {

// While it stands, a function runs with the runner's rights only if its owner has those rights anyway, or is invited.
// The choice of the runner makes that the usual case. The fence stops what that choice could not foresee: a second
// author, an index that is newer than the choice, or an overload that somebody has put on the search path.
class Fence {
 public:
  // Null lets all run.
  explicit Fence(const Authors* authors);
  ~Fence();
  Fence(const Fence&) = delete;
  Fence& operator=(const Fence&) = delete;

 private:
  const Authors* outer_;
};

void watch_functions();

}  // namespace icsimp::context
