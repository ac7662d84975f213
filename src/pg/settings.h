#pragma once

#include "pg/guard.h"

// Scoped changes of settings and role.
namespace icsimp::pg {

using Settings = std::vector<std::pair<const char*, const char*>>;

void with_settings(const Settings& settings, const std::function<void()>& action);
bool can_set(const char* name, const char* value);

// Under these, SQL text that is printed and parsed again keeps its meaning, whatever the session has set.
void with_plain_syntax(const std::function<void()>& action);
// Inside that, brings back the search path, which the body of a function may need.
void with_hidden_search_path(const std::function<void()>& action);

// As a foreign key's check runs: restricted, and past the row security of the role's own tables.
template <typename Action>
void as_role(Oid role, const Action& action) {
  Oid outer_role = InvalidOid;
  int outer_context = 0;
  GetUserIdAndSecContext(&outer_role, &outer_context);
  SetUserIdAndSecContext(
      role, outer_context | SECURITY_LOCAL_USERID_CHANGE | SECURITY_RESTRICTED_OPERATION | SECURITY_NOFORCE_RLS);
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
