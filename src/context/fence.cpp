#include "context/fence.h"

#include "pg/catalog.h"

extern "C" {
#include <access/transam.h>
#include <catalog/objectaccess.h>
#include <catalog/pg_proc.h>
#include <utils/guc.h>
}

namespace icsimp::context {
namespace {

const Authors* standing = nullptr;

object_access_hook_type next_object_access = nullptr;
needs_fmgr_hook_type next_needs_fmgr = nullptr;
fmgr_hook_type next_fmgr = nullptr;

// Under another role, as inside SECURITY DEFINER, what runs is that role's business.
bool is_barred(Oid function) {
  if (!standing || GetUserId() != standing->runner) return false;
  if (function < FirstNormalObjectId) {
    // The built-in functions that write, or that run a query, are all among these.
    return standing->has_foreign_text && (pg::call(func_volatile, function) == PROVOLATILE_VOLATILE ||
                                          pg::call(func_parallel, function) != PROPARALLEL_SAFE);
  }
  const Oid owner = owner_of_function(function);
  return !standing->invited.contains(owner) && !pg::call(has_privs_of_role, owner, standing->runner);
}

void refuse_if_barred(Oid function) {
  if (!is_barred(function)) return;
  const std::string name = pg::quoted(pg::call(get_func_name, function));
  const std::string runner = pg::role_name(standing->runner);
  if (function < FirstNormalObjectId) {
    throw UserError(sqlstate::insufficient_privilege,
                    "a view or domain of another role cannot call " + name + " with the rights of \"" + runner + "\"",
                    "Give the constraint's views and domains to one role.");
  }
  throw UserError(sqlstate::insufficient_privilege,
                  "function " + name + " belongs to role \"" + pg::role_name(owner_of_function(function)) +
                      "\", and cannot run for a constraint with the rights of \"" + runner + "\"",
                  "If it can be trusted, give it to \"" + runner + "\" with ALTER FUNCTION ... OWNER TO.");
}

// For each call in an expression, before a SECURITY DEFINER function takes its own role.
void before_expression(ObjectAccessType access, Oid catalog, Oid object, int column, void* argument) {
  if (next_object_access) next_object_access(access, catalog, object, column, argument);
  if (standing && access == OAT_FUNCTION_EXECUTE) pg::entry([&] { refuse_if_barred(object); });
}

// This also keeps the planner from inlining the function, after which no hook would see it.
bool needs_watching(Oid function) {
  return (next_needs_fmgr && next_needs_fmgr(function)) ||
         (standing && function >= FirstNormalObjectId && pg::entry([&] { return is_barred(function); }));
}

// For calls outside expressions, and for each function that has a SET clause. Such a clause ends with the call.
void around_call(FmgrHookEventType event, FmgrInfo* function, Datum* state) {
  if (standing && event == FHET_START) {
    pg::entry([&] { refuse_if_barred(function->fn_oid); });
    // A search path that leaves it out would put the writer's temporary schema first.
    if (!std::string_view(namespace_search_path).ends_with("pg_temp")) {
      const char* path = psprintf("%s%spg_temp", namespace_search_path, *namespace_search_path ? ", " : "");
      set_config_option("search_path", path, PGC_USERSET, PGC_S_SESSION, GUC_ACTION_SAVE, true, 0, false);
    }
  }
  if (next_fmgr) next_fmgr(event, function, state);
}

}  // namespace

Fence::Fence(const Authors* authors) : outer_(std::exchange(standing, authors)) {}

Fence::~Fence() { standing = outer_; }

void watch_functions() {
  next_object_access = std::exchange(object_access_hook, before_expression);
  next_needs_fmgr = std::exchange(needs_fmgr_hook, needs_watching);
  next_fmgr = std::exchange(fmgr_hook, around_call);
}

}  // namespace icsimp::context
