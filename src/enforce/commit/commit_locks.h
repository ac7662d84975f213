#pragma once

#include "enforce/judge/judge.h"

namespace icsimp::enforce {

// The locks that keep clashing transactions from validating at the same time. They are gathered first and taken in
// one global order, each once, so they cannot deadlock among themselves.
class CommitLocks {
 public:
  // Returns false if the stretch can add no violation in any state, and so needs no test either.
  bool add(Program& program, const Stretch& stretch);
  // Those that keep every transaction that could add a violation from committing.
  void add_exclusive(const Program& program);
  void acquire();
  void release() const;
  // Of those that this constraint has acquired.
  [[nodiscard]] uint64 newest_clashing_holder(Oid view) const;

 private:
  enum class Level : std::uint16_t { denial, key };

  struct Target {
    Oid view;
    std::uint16_t denial;
    Level level;
    uint32 key;

    auto operator<=>(const Target&) const = default;  // NOLINT(modernize-use-nullptr): misfires in clang 14
  };

  void request(Target target, LOCKMODE mode);
  static Target target_of(const Program& program, std::size_t denial, Level level, uint32 key = 0);
  static LOCKTAG tag_of(Target target);
  bool add_denial(Program& program, std::size_t position, const Stretch& stretch);

  std::vector<std::pair<Target, LOCKMODE>> requests_;
  std::vector<uint64> clashing_holders_;  // by request
  std::set<Oid> only_noted_;  // the rules that only warn: their locks go into the history, but are not taken
  std::size_t keys_ = 0;
};

}  // namespace icsimp::enforce
