#pragma once

#include "commands/survey/survey.h"
#include "repair/update/cells.h"

namespace icsimp::commands {

// The tables as they would be after some deletions or corrections, as queries that write nothing.
class Supposition {
 public:
  Supposition(Survey& survey, const repair::Rows& deleted, const repair::Corrections& corrections = {});

  // Those that are corrected, or else those that are deleted.
  [[nodiscard]] const repair::Rows& rows() const { return rows_; }
  // Makes a query read that state.
  [[nodiscard]] logic::Query applied_to(logic::Query query) const;
  // A FROM item with the corrected rows of the table, or empty if there are none.
  [[nodiscard]] std::string corrected_rows_of(const logic::TablePtr& table) const;

  // The rows behind each violation that would be there, or behind each that would be new or worse.
  enum class Which { all, added };
  [[nodiscard]] std::vector<repair::Rows> violations_of(const catalog::Rule& rule, std::size_t denial,
                                                        Which which) const;
  // Those whose change a rule about changes would reject.
  [[nodiscard]] repair::Rows rows_rejected_by(const catalog::Rule& rule) const;

 private:
  // FROM and WHERE for the table's changed rows, as `_stored`.
  [[nodiscard]] std::string changed_rows_of(const logic::TablePtr& table) const;
  [[nodiscard]] std::string new_value_of(const logic::Column& column) const;

  Survey& survey_;
  repair::Rows rows_;
  logic::Marks marks_;
  logic::Marks gone_;       // also the deleted rows
  std::string new_values_;  // as JSON, by row and column; empty for deletions
  std::set<std::string> columns_;
};

}  // namespace icsimp::commands
