#pragma once

#include "commands/export/exported_rule.h"

// A transaction's net change to each table, and the table as it would be without that. A rule about changes needs the
// state before each statement, so its logs are kept by step, and the view takes only what has been moved to step 0.
namespace icsimp::commands {

// The log, its view, and the trigger for TRUNCATE.
void add_log(ExportedRule& exported, const ChangeLog& log);
// The body of a row trigger that logs its row, unless `shortcut` returns first.
std::string logging_body(const ExportedRule& exported, const ChangeLog& log, const std::string& shortcut = "");
// Triggers that log each row as soon as its statement is done.
void add_immediate_triggers(ExportedRule& exported, const ChangeLog& log);
std::string distribute_log(const ExportedRule& exported, const ChangeLog& log);
// For a WHEN clause. Empty if every update matters.
std::string update_filter(const ChangeLog& log);
std::string move_step_to_view(const ExportedRule& exported, const ChangeLog& log, const std::string& step,
                              const std::string& end);
// So that the view can be searched by this column, however long the log is.
std::string index_lost_rows(const ExportedRule& exported, const ChangeLog& log, const logic::Column& of);

// This transaction's rows of a log, as the changed row.
logic::Block logged_rows(const ExportedRule& exported, const ChangeLog& log, logic::Direction direction);
// Statements that fail if a logged row of a table with no key is no longer where it was stored.
std::string require_places(const ExportedRule& exported);
std::string clear_logs(const ExportedRule& exported);

}  // namespace icsimp::commands
