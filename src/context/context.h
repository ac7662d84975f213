#pragma once

#include "context/fence.h"
#include "context/fixed_settings.h"

// The role, restrictions and settings under which anything is planned or run for a rule.
namespace icsimp::context {

struct Context {
  Authors authors{};
  // Names are looked up, and tables are read, with this role's rights, as a view's are with its owner's.
  Oid reader = InvalidOid;
  bool passes_own_policies = true;  // as a foreign key's check does, even under FORCE ROW LEVEL SECURITY
  bool hides_custom_settings = true;
  // Where all code is built in, the search path is set only if the fence meets other code after all. That saves a sixth
  // of a small write's time.
  bool is_built_in = false;
  FixedSettings settings{};
  std::shared_ptr<Uses> uses = std::make_shared<Uses>();
};

// Runs `action` as the runner, in a restricted operation, behind the fence and under the fixed settings.
void enter(const Context& context, const std::function<void()>& action);

// Code inside may start statements and subtransactions, whose hooks must leave the rules alone.
bool is_inside();

// For parse analysis and rewriting, which give the query. Outside a context it only calls `analyse`.
Query* analyse_as_reader(const std::function<Query*()>& analyse);

// Inside a context, for a condition that asks who writes. The runner's functions then run as the writer, as a trigger's
// would.
void as_writer(Oid writer, const std::function<void()>& action, bool passes_own_policies = true);

// For work on these tables that needs a superuser. Their own code, such as a partition key's, runs as their owners.
void as_superuser_on(const std::vector<Oid>& tables, const std::function<void()>& action);

// For another role's expression that the caller has not named, such as a column's default. A lesser role's function in
// it runs as that role.
void without_lending(const std::function<void()>& action);

// For other work that needs the rights of `role` and should run nobody's code, such as storing a view's query.
void without_foreign_code(Oid role, const std::function<void()>& action);

}  // namespace icsimp::context
