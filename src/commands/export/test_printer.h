#pragma once

#include "commands/export/exported_rule.h"

namespace icsimp::commands {

// Prints a rule's tests, either to run at full speed or with care. With care, each operation that can fail goes through
// a function of its own, which gives NULL in place of an error.
class TestPrinter {
 public:
  TestPrinter(ExportedRule& exported, bool is_careful) : exported_(exported), is_careful_(is_careful) {}

  [[nodiscard]] bool is_careful() const { return is_careful_; }
  // `values` take the place of the parameters.
  std::string print(logic::Query query, const logic::Exprs& values = {});

 private:
  logic::Rewrite with_care();
  logic::Expr attempt(const logic::Expr& expr, bool asks_failure, bool takes_operands);
  logic::Expr harmless(const logic::Expr& set, const logic::Expr& trial);

  ExportedRule& exported_;
  bool is_careful_;
  std::map<logic::Expr, logic::Source> calls_;    // of functions in FROM
  std::vector<logic::Exprs> group_keys_{{}};      // of the queries at hand
  std::map<std::string, std::string> functions_;  // their names, by their text
};

// A test that fails() has made.
bool asks_for_failure(const logic::Node& node);

// The fields of a PL/pgSQL record, _1 and on, for parameters of these values' types.
logic::Exprs fields_of_record(const std::string& record, const logic::Exprs& values);
logic::Exprs output_values(const logic::Query& query);
// Reads the changed row from parameters, as derive_post_test has it, and so puts these in their place.
logic::Exprs logged_columns_of(const std::string& row, const catalog::WatchedTable& watched);
logic::Rewrite with_values(const logic::Exprs& values);

}  // namespace icsimp::commands
