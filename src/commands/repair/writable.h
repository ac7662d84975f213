#pragma once

#include "commands/survey/native_rules.h"
#include "commands/survey/survey.h"

namespace icsimp::commands {

// Says which columns a repair may change.
class Writable {
 public:
  explicit Writable(const Survey& survey) : survey_(survey) {}

  // A part of a key changes only to mend a reference.
  bool allows(const logic::TablePtr& table, const logic::Column& column, bool is_reference = false);

 private:
  [[nodiscard]] bool is_read_by_a_rule(Oid table, int column) const;

  const Survey& survey_;
  std::vector<ForeignKey> foreign_keys_ = all_foreign_keys();
  std::map<Oid, std::pair<UniqueKeys, std::set<std::string>>> constraints_;  // with the entangled columns
};

// The value as the column would store it. Empty if it does not fit.
std::optional<std::string> as_stored_in(const logic::StoredCell& cell, std::string value);

}  // namespace icsimp::commands
