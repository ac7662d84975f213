#pragma once

#include "pg/guard.h"

#include "support/events.h"

// What a constraint's view does not say itself. It is stored as the arguments of a trigger on that view, which never
// does anything, so that every dump carries it.
namespace icsimp::catalog {

enum class Timing { row, statement, deferrable, deferred };

Timing parse_timing(const std::string& name);
const char* name_of(Timing timing);
inline bool can_be_deferred(Timing timing) { return timing == Timing::deferrable || timing == Timing::deferred; }

struct Declaration {
  Timing timing = Timing::statement;
  bool assertion = false;
  std::string search_path;  // for the bodies of the functions that the rule calls
  std::string definition;   // as it was written
  std::optional<std::string> message;
  std::optional<std::string> identity{};  // lists of the view's columns, as they were written
  std::optional<std::string> gap{};
  std::map<std::string, std::string> settings{};  // the declarer's; none in format 1
  Events events{};
  bool summarize = false;
  bool only_warns = false;
};

// Reads an `on_violation` argument.
bool parse_only_warns(const std::string& on_violation);
inline const char* on_violation_of(const Declaration& declaration) {
  return declaration.only_warns ? "warn" : "reject";
}

// The present values of the settings that are stored with a rule.
std::map<std::string, std::string> declarers_settings();

// Takes no lock.
bool is_constraint(Oid relation);

// Whether it has `summarize`, and whether it is in warn mode. These take no lock either.
bool asks_for_totals(Oid view);
bool only_warns(Oid view);
// Empty when the relation is gone or is no constraint.
std::optional<Declaration> read_declaration(Oid view);
// The same without a lock, so it may be about to change.
std::optional<Declaration> peek_at_declaration(Oid view);
void store_declaration(Oid view, const Declaration& declaration);
// Without the warning that other ways to lose a constraint give.
void remove_declaration(Oid view);

// The views of this database that are marked as constraints, in order of their OIDs, and those that are believed.
std::vector<Oid> all_declarations();
std::vector<Oid> all_constraints();

}  // namespace icsimp::catalog
