#pragma once

#include "commands/repair/writable.h"
#include "repair/update/dependencies.h"

namespace icsimp::commands {

// The dependencies on one table, which are weighed together.
class DependencyRepair {
 public:
  DependencyRepair(Survey& survey, Writable& writable, logic::TablePtr table)
      : survey_(survey), writable_(writable), table_(std::move(table)) {}

  void add(const catalog::Rule& rule, const logic::AgreementShape& shape);
  repair::Corrections corrections();

 private:
  std::size_t position_of(const logic::Expr& value, bool is_hidden = false);
  void read_into(repair::Cells& cells, const logic::Exprs& values, repair::Rows& rows, std::size_t max_values);
  repair::Cells read_sources();

  Survey& survey_;
  Writable& writable_;
  logic::TablePtr table_;
  const catalog::Rule* settings_ = nullptr;
  logic::Exprs values_;  // by column of cells_
  repair::Cells cells_;
  repair::Rows rows_;
  std::vector<repair::Dependency> dependencies_;
};

}  // namespace icsimp::commands
