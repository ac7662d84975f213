#pragma once

#include "catalog/rule.h"

namespace icsimp::commands {

// How Citus spreads the tables, as `distributed_by` says: a list such as `company_id, companies.id`. A table with no
// such column is a reference table.
class Distribution {
 public:
  explicit Distribution(const std::string& list);

  // Null for a reference table.
  [[nodiscard]] const logic::Column* tenant_in(const logic::Table& table) const;
  // The first that is distributed. Throws if there is none.
  [[nodiscard]] const logic::Table& first_table_of(const catalog::Rule& rule) const;
  // Throws unless each shard can check the rule on its own rows.
  void require_local(const catalog::Rule& rule) const;

 private:
  std::string list_;
  std::vector<std::vector<std::string>> names_;  // each ends with a column's, after perhaps its schema's and table's
};

}  // namespace icsimp::commands
