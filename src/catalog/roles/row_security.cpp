#include "catalog/roles/row_security.h"

#include "catalog/alter_view.h"
#include "catalog/dependencies.h"
#include "pg/catalog.h"

namespace icsimp::catalog {
namespace {

constexpr const char* option = "security_invoker";
// The server keeps an option's spelling, also through a dump. This one tells our setting from the user's own.
constexpr const char* set_by_icsimp = "YES";

}  // namespace

bool has_policies_enabled(Oid relation) {
  pg::call(LockRelationOid, relation, AccessShareLock);
  return !pg::relation_name(relation).empty() && pg::OpenRelation(relation, NoLock)->rd_rel->relrowsecurity;
}

bool runs_as_caller(Oid view) {
  const std::optional<std::string> setting = view_option(view, option);
  bool is_on = false;
  return setting && parse_bool(setting->c_str(), &is_on) && is_on;
}

void follow_row_security(Oid view) {
  if (std::ranges::any_of(relations_read_by(view), has_policies_enabled)) {
    if (!runs_as_caller(view)) set_view_option(view, option, set_by_icsimp);
  } else if (view_option(view, option) == set_by_icsimp) {
    set_view_option(view, option, nullptr);
  }
}

}  // namespace icsimp::catalog
