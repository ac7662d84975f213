#pragma once

#include <chrono>
#include <cstdint>
#include <vector>

#include "support/server_free.h"

namespace icsimp::repair {

// The rows of a run are numbered from zero, over all tables.
using RowId = std::uint32_t;
using Rows = std::vector<RowId>;

// What a long computation asks of whoever runs it.
class Effort {
 public:
  Effort() = default;
  Effort(const Effort&) = delete;
  Effort& operator=(const Effort&) = delete;
  virtual ~Effort() = default;

  // Cheap enough for any loop. It throws on a cancel, or when memory runs out.
  void tick() {
    if (++ticks_ % 4096 == 0) check();
  }
  virtual void check() {}
  // Whether check() has something to do. It never throws, so a solver may ask.
  virtual bool needs_check() { return false; }
  // Whether to stop searching and settle for the best so far.
  virtual bool is_out_of_time() { return false; }

  // What a search gets once the time is up, so that one hard problem does not leave the easy ones unproven. Each search
  // that uses it up shortens it.
  std::chrono::microseconds grace{20000};

 private:
  std::uint32_t ticks_ = 0;
};

}  // namespace icsimp::repair
