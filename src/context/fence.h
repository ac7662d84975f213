#pragma once

#include "context/authors.h"

namespace icsimp::context {

// What has run behind a fence, which no reading of a function's text could tell.
struct Uses {
  std::set<Oid> functions;
  bool reads_tables_in_functions = false;
};

// While it stands, each function runs as `role_for` says, or not at all.
class Fence {
 public:
  // Null `authors` lets all run. A `search_path` is set when the first function that is not built in is looked up.
  explicit Fence(const Authors* authors, Uses* uses = nullptr, const char* search_path = nullptr,
                 Oid writer = InvalidOid);
  ~Fence();
  Fence(const Fence&) = delete;
  Fence& operator=(const Fence&) = delete;

  const Authors* const authors;
  Uses* const uses;
  const char* const search_path;
  const Oid writer;                     // runs what the runner would, in its place
  const char* const outer_search_path;  // any SET makes a new copy

 private:
  const Fence* outer_;
};

// A function's cached plan may hold a call that was resolved or inlined where this fence did not stand.
void forget_unfenced_plans(const Authors& authors);
// While that goes on, an invalidation of a function means no change to it.
bool is_forgetting_plans();

void watch_functions();

}  // namespace icsimp::context
