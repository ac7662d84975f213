#pragma once

#include "pg/guard.h"

namespace icsimp::pg {

// Makes a context current for a scope.
class InContext {
 public:
  explicit InContext(MemoryContext context) : outer_(MemoryContextSwitchTo(context)) {}
  ~InContext() { MemoryContextSwitchTo(outer_); }
  InContext(const InContext&) = delete;
  InContext& operator=(const InContext&) = delete;

 private:
  MemoryContext outer_;
};

// Memory that outlives transactions, for as long as its owner does.
class Arena {
 public:
  Arena() : context_(call([] { return AllocSetContextCreate(TopMemoryContext, "icsimp", ALLOCSET_SMALL_SIZES); })) {}
  ~Arena() { MemoryContextDelete(context_); }
  Arena(const Arena&) = delete;
  Arena& operator=(const Arena&) = delete;

  [[nodiscard]] MemoryContext get() const { return context_; }

 private:
  MemoryContext context_;
};

// The current context for a scope. After an error it is left to the abort, which may still look at what it holds.
class Scratch {
 public:
  Scratch()
      : context_(call(
            [] { return AllocSetContextCreate(CurTransactionContext, "icsimp scratch", ALLOCSET_DEFAULT_SIZES); })),
        outer_(MemoryContextSwitchTo(context_)) {}
  ~Scratch() {
    MemoryContextSwitchTo(outer_);
    if (std::uncaught_exceptions() == exceptions_) MemoryContextDelete(context_);
  }
  Scratch(const Scratch&) = delete;
  Scratch& operator=(const Scratch&) = delete;

  void reset() { MemoryContextReset(context_); }

 private:
  MemoryContext context_;
  MemoryContext outer_;
  int exceptions_ = std::uncaught_exceptions();
};

// Runs a server function whose files and memory must survive the current subtransaction.
template <typename Function>
auto call_for_transaction(const Function& function) {
  struct Restore {
    ResourceOwner owner = std::exchange(CurrentResourceOwner, TopTransactionResourceOwner);
    ~Restore() { CurrentResourceOwner = owner; }
  } restore;
  const InContext memory(TopTransactionContext);
  return call(function);
}

}  // namespace icsimp::pg
