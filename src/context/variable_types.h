#pragma once

#include "pg/guard.h"

namespace icsimp::context {

// PL/pgSQL looks up the types of a function's variables at its first call in a session, which may have been the
// writer's own, under the writer's search path. While this is in scope, a function whose variables would have other
// types under the present path fails.
class VariableTypeCheck {
 public:
  VariableTypeCheck();
  ~VariableTypeCheck();
  VariableTypeCheck(const VariableTypeCheck&) = delete;
  VariableTypeCheck& operator=(const VariableTypeCheck&) = delete;

 private:
  void* other_plugin_;
};

}  // namespace icsimp::context
