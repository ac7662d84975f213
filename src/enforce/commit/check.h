#pragma once

#include <stdexcept>

namespace icsimp::enforce {

// The scope of a check. What runs inside it starts statements and subtransactions, and so calls our own hooks. Those
// give no verdict while there is one, and each way from a hook to a verdict begins with outermost().
class Check {
 public:
  Check() { ++depth_; }
  ~Check() { --depth_; }
  Check(const Check&) = delete;
  Check& operator=(const Check&) = delete;

  static Check outermost() {
    if (is_running()) throw std::logic_error("a check was started from inside another");
    return {};
  }

  static bool is_running() { return depth_ > 0; }

 private:
  static inline int depth_ = 0;
};

}  // namespace icsimp::enforce
