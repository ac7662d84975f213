#pragma once

#include "pg/guard.h"

struct config_generic;

// Scoped changes of settings and role.
namespace icsimp::pg {

using Settings = std::vector<std::pair<const char*, const char*>>;

// Only those that any role may set.
void with_settings(const Settings& settings, const std::function<void()>& action);
bool can_set(const char* name, const char* value);

std::span<config_generic*> all_settings();
// Those of extensions and applications that have been set. From PostgreSQL 16 on, the whole list is slow to get.
std::vector<config_generic*> changed_custom_settings();

// Under these, SQL text that is printed and parsed again keeps its meaning, whatever the session has set.
void with_plain_syntax(const std::function<void()>& action);
// Inside that, brings back the search path, which the body of a function may need.
void with_hidden_search_path(const std::function<void()>& action);

// As a foreign key's check runs: restricted, and past the row security of the role's own tables.
template <typename Action>
void as_role(Oid role, const Action& action, bool passes_own_policies = true) {
  Oid outer_role = InvalidOid;
  int outer_context = 0;
  GetUserIdAndSecContext(&outer_role, &outer_context);
  SetUserIdAndSecContext(role, (outer_context & ~SECURITY_NOFORCE_RLS) | SECURITY_LOCAL_USERID_CHANGE |
                                   SECURITY_RESTRICTED_OPERATION | (passes_own_policies ? SECURITY_NOFORCE_RLS : 0));
  struct Restore {
    Oid role;
    int context;
    ~Restore() { SetUserIdAndSecContext(role, context); }
  } restore{outer_role, outer_context};
  action();
}

// The schemas now on the search path, by name, with the temporary one last.
std::string resolved_search_path();

}  // namespace icsimp::pg
