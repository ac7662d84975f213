#pragma once

#include "enforce/probe/program.h"

namespace icsimp::enforce {

// What is known of a violation that a change is rejected for.
struct Finding {
  enum class Past { none, better, unknown, same_rows, old };

  Oid table;
  const logic::Denial& denial;
  Past past;
  Snapshot before = nullptr;  // to tell its row from old ones with the same identity
};

// Runs tests in the rule's context, and keeps from the writer what the writer could not have read.
class TestRun {
 public:
  explicit TestRun(Program& program) : program_(program) {}

  // They may run twice: see with_care.
  void run(const std::function<void()>& tests);

  // For the tests to call with each new violation. It raises the error, unless the rule only warns.
  void object(const std::function<pg::Report()>& describe);
  [[nodiscard]] bool has_warned() const { return objections_ > 0; }

  // With `detail` only for a writer who can read the tables.
  [[nodiscard]] pg::Report rejection(Oid table, const std::string& detail) const;
  // The error for a row of `shown`, which has the outputs of the denial's own.
  [[nodiscard]] pg::Report rejection(const Finding& finding, const logic::Query& shown, const Types& types,
                                     Row parameters, Snapshot snapshot) const;
  // For a new row that a test has just found to fail.
  [[nodiscard]] pg::Report failure(Oid table, const logic::FailureSite& site) const;

 private:
  [[nodiscard]] std::string new_row_among(const RowSource& rows, const Finding& finding,
                                          const std::function<std::string(Row)>& text_of) const;

  Program& program_;
  int64 objections_ = 0;
  std::vector<pg::Report> warnings_;  // for the first of them
};

// Counts the rejection too.
[[noreturn]] void reject(const catalog::Rule& rule, const pg::Report& error);

// As in (id, name)=(1, Ada).
std::string as_key_and_values(const std::vector<std::string>& names, const Types& types, Row row);

// The state of the database as of now, with this transaction's commands before `command`.
// It stays valid until pop_state(), which undoes the last push.
Snapshot push_state(Snapshot latest, CommandId command);
void pop_state();
CommandId after_current_command();

}  // namespace icsimp::enforce
