#include "catalog/roles/evaluation.h"

#include "catalog/roles/disclosure.h"
#include "pg/catalog.h"

extern "C" {
#include <postmaster/postmaster.h>
#include <utils/guc.h>
}

namespace icsimp::catalog {
namespace {

// No setting keeps INFO from a client, but the server sends none while it thinks that the client is logging in.
class OnlyErrors {
 public:
  explicit OnlyErrors(bool is_wanted) : outer_(ClientAuthInProgress) { ClientAuthInProgress |= is_wanted; }
  ~OnlyErrors() { ClientAuthInProgress = outer_; }
  OnlyErrors(const OnlyErrors&) = delete;
  OnlyErrors& operator=(const OnlyErrors&) = delete;

 private:
  bool outer_;
};

// Whether the rule or its tables have code of a role that lacks the caller's rights.
bool lends_callers_rights(const Rule& rule) {
  const context::Authors& authors = rule.context.authors;
  std::set<Oid> roles = authors.invited;
  for (const auto& [function, role] : authors.attached) roles.insert(role);
  if (authors.runner != rule.owner) roles.insert(authors.runner);
  return authors.has_foreign_text ||
         !std::ranges::all_of(roles, [](Oid role) { return pg::call(has_privs_of_role, role, caller()); });
}

void read_as_caller(context::Context context, const std::function<void()>& action) {
  context.reader = caller();
  context.passes_own_policies = false;
  const Caller known;
  // A policy that hid rows would make a result silently short.
  context::enter(context, [&] { pg::with_settings({{"row_security", "off"}}, action); });
}

}  // namespace

void evaluate(const Rule& rule, const std::function<void()>& action) {
  const Caller known;
  try {
    const OnlyErrors silence(!may_see_values(rule));
    context::enter(rule.context, action);
  } catch (const pg::Error& error) {
    throw pg::Error(disclosable_part(rule, error.data));
  }
}

void evaluate_for_caller(const Rule& rule, const std::function<void()>& action) {
  const auto require_right = [&] {
    if (may_evaluate(rule)) return;
    throw UserError(sqlstate::insufficient_privilege, "permission denied for constraint \"" + rule.name + "\"",
                    "Its functions use rights that you lack, or its owner may not read all that they would be given.");
  };
  require_right();
  // Some of what a function uses shows only when it runs.
  try {
    read_as_caller(rule.context, action);
  } catch (const pg::Error& error) {
    if (!has_private_reads(rule)) throw;
    throw pg::Error(disclosable_part(rule, error.data));
  }
  require_right();
}

void evaluate_table_for_caller(Oid table, const Rule* rule, const std::function<void()>& action) {
  // Values are printed for the caller.
  std::map<std::string, std::string> settings = declarers_settings();
  settings["search_path"] = rule ? rule->declaration.search_path : "\"$user\", public, pg_temp";
  read_as_caller({.authors = OidIsValid(table) ? context::authors_of_table(table) : context::Authors{caller()},
                  .settings = context::FixedSettings(settings)},
                 action);
}

void require_safe_stand_in(const Rule& rule, bool could_fire_triggers) {
  if (!rule.runs_as_writer() || !rule.calls_user_code || !lends_callers_rights(rule)) return;
  if (could_fire_triggers) return;
  const std::string runner = pg::quoted(pg::role_name(rule.context.authors.runner));
  throw UserError(sqlstate::insufficient_privilege,
                  "constraint \"" + rule.name + "\" asks who writes, so this would run functions of role " + runner +
                      " with your rights",
                  "Do it after SET ROLE " + runner + ".");
}

void evaluate_change_for_caller(const Rule& rule, bool suit_any_role, const std::function<void()>& action) {
  if (rule.runs_as_writer()) {
    const AclMode writes = ACL_INSERT | ACL_UPDATE | ACL_DELETE;
    const Oid table = rule.transition->table->id;
    const bool may_write =
        pg::call(pg_class_aclcheck, table, caller(), writes) == ACLCHECK_OK ||
        pg::call(pg_attribute_aclcheck_all, table, caller(), ACL_INSERT | ACL_UPDATE, ACLMASK_ANY) == ACLCHECK_OK;
    require_safe_stand_in(rule, may_write && !pg::call(has_privs_of_role, caller(), rule.context.authors.runner));
  }
  // Even a rule with no function may come to run a cast of its owner's.
  const bool is_runner_lesser = !pg::call(has_privs_of_role, rule.context.authors.runner, caller());
  if (suit_any_role && !rule.runs_as_writer() && (is_runner_lesser || lends_callers_rights(rule)))
    return evaluate_for_caller(rule, action);
  if (rule.runs_as_writer() ? rule.calls_user_code : lends_callers_rights(rule)) {
    // Under the rule's own fence, which keeps the caller's overloads from the owner's functions.
    if (suit_any_role) return read_as_caller(rule.context, [&] { context::as_writer(caller(), action, false); });
    throw UserError(sqlstate::feature_not_supported,
                    "constraint \"" + rule.name +
                        "\" calls a function that is not built in, so a change to be tested under it " +
                        "cannot call one too, or depend on the session, for each row",
                    "Give a constant in its place.");
  }
  context::Context own = rule.context;
  own.authors.runner = caller();
  own.authors.names_functions = true;
  own.authors.known = {};
  own.is_built_in = false;
  read_as_caller(std::move(own), action);
}

void refuse_write_by_rule() {
  if (!context::is_inside()) return;
  throw UserError(sqlstate::object_in_use, "a function that a constraint calls must not change a constrained table");
}

}  // namespace icsimp::catalog
