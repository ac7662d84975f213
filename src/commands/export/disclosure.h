#pragma once

#include "commands/export/exported_rule.h"

// Keeps from a writer the values that it could not read by a query.
namespace icsimp::commands {

// A condition, for a function that runs as the owner.
std::string writer_may_see(const ExportedRule& exported);

// Whether a test may raise an error that quotes a value.
bool may_quote_values(const catalog::Rule& rule, const logic::Expr& test);
bool may_quote_values(const catalog::Rule& rule);

// A block whose errors keep only their SQLSTATE, unless the condition `may_see` holds.
std::string with_errors_withheld(const ExportedRule& exported, const std::string& statements,
                                 const std::string& may_see);

// For the head of a function that runs tests, and has no warning of its own to give.
std::string without_notices(const catalog::Rule& rule);

}  // namespace icsimp::commands
