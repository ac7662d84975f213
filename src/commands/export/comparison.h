#pragma once

#include "commands/export/test_printer.h"

namespace icsimp::commands {

// Adds the functions that tell whether a denial has a new or worse violation: of one identity, or of any.
class Comparison {
 public:
  // `site` is null unless the violations are rows that raise an error.
  Comparison(ExportedRule& exported, TestPrinter& printer, const logic::Denial& denial, const logic::FailureSite* site,
             const std::string& part);

  // Statements that set _is_new, and what to say of it. The record has the identity as _1 and on.
  [[nodiscard]] std::string of_one(const std::string& record) const;
  [[nodiscard]] std::string of_all() const;

 private:
  const ExportedRule& exported_;
  std::string one_;
  std::string all_;
};

}  // namespace icsimp::commands
