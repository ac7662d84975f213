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
};

// The present values of the settings that are stored with a rule.
std::map<std::string, std::string> declarers_settings();

// Takes no lock.
bool is_constraint(Oid relation);

// Whether it was declared with `summarize`. Takes no lock either.
bool asks_for_totals(Oid view);
// Empty when the relation is gone or is no constraint.
std::optional<Declaration> read_declaration(Oid view);
void store_declaration(Oid view, const Declaration& declaration);
// Without the warning that other ways to lose a constraint give.
void remove_declaration(Oid view);

// All constraints of this database, in order of their OIDs.
std::vector<Oid> all_constraints();

}  // namespace icsimp::catalog
