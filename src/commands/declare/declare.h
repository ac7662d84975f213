#pragma once

#include "catalog/rule.h"
#include "syntax/definition.h"

namespace icsimp::commands {

struct NewConstraint {
  std::string name;
  std::string definition;
  catalog::Timing timing = catalog::Timing::statement;
  std::optional<std::string> message{};
  bool replace = false;
  std::optional<std::string> identity{};
  std::optional<std::string> gap{};
  bool only_warns = false;
  bool summarize = false;
};

// What is empty stays as it is.
struct Alteration {
  std::optional<catalog::Timing> timing;
  std::optional<std::string> message;  // an empty one brings the standard text back
  std::optional<bool> only_warns;
};

// From any notation to a SELECT. Names are found through the present search path.
syntax::Definition translate(const std::string& definition);

Oid add_constraint(const NewConstraint& wanted);
void alter_constraint(const std::string& name, const Alteration& wanted);
void drop_constraint(const std::string& name, bool if_exists, DropBehavior behavior = DROP_RESTRICT);
void disable_constraint(const std::string& name);
void enable_constraint(const std::string& name);

// Fails unless `name` is a constraint's.
Oid find_constraint(const std::string& name);
std::vector<Oid> named_or_all(const std::optional<std::string>& name);
catalog::Rule find_rule(const std::string& name);

catalog::Rule load_with_writers_locked_out(Oid view);

// A write that is running keeps the triggers that it began with. So this refuses as ALTER TABLE does.
void require_no_running_write(const std::vector<Oid>& tables);

bool owns_tables(Oid role, const catalog::Rule& rule);
void verify_tests(const catalog::Rule& rule);
// Fails unless the rule reads tables that its owner owns, and its tests can run. Warns of full comparisons.
void require_enforceable(const catalog::Rule& rule);

// Gives this transaction's writes their last verdicts under the present definition. No other writer may be active.
void conclude_work(Oid view);

}  // namespace icsimp::commands
