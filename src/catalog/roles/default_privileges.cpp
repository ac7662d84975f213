#include "catalog/roles/default_privileges.h"

#include "catalog/dependencies.h"
#include "pg/catalog.h"
#include "pg/nodes.h"
#include "pg/settings.h"

extern "C" {
#include <parser/parser.h>
#include <utils/array.h>
}

namespace icsimp::catalog {
namespace {

using pg::call;

std::string names_of(AclMode privileges) {
  std::string names;
  for (const auto& [bit, name] : std::initializer_list<std::pair<AclMode, const char*>>{
           {ACL_SELECT, "SELECT"},
           {ACL_INSERT, "INSERT"},
           {ACL_UPDATE, "UPDATE"},
           {ACL_DELETE, "DELETE"},
           {ACL_TRUNCATE, "TRUNCATE"},
           {ACL_REFERENCES, "REFERENCES"},
           {ACL_TRIGGER, "TRIGGER"},
#ifdef ACL_MAINTAIN
           {ACL_MAINTAIN, "MAINTAIN"},
#endif
       }) {
    if ((privileges & bit) != 0) names += (names.empty() ? "" : ", ") + std::string(name);
  }
  return names;
}

}  // namespace

std::vector<std::string> limit_default_privileges(Oid view, const std::set<Oid>& read_before) {
  const Oid owner = pg::owner_of(view);
  const Acl* defaults = call([&] { return get_user_default_acl(OBJECT_TABLE, owner, get_rel_namespace(view)); });
  if (!defaults) return {};
  std::set<Oid> tables = relations_read_by(view);
  std::erase_if(tables, [&](Oid relation) {
    const char kind = call(get_rel_relkind, relation);
    return read_before.contains(relation) || kind == RELKIND_VIEW || kind == RELKIND_COMPOSITE_TYPE;
  });
  std::vector<std::string> roles;
  for (const AclItem& item : std::span(ACL_DAT(defaults), static_cast<std::size_t>(ACL_NUM(defaults)))) {
    const auto held_on = [&](Oid relation) {
      return call(pg_class_aclmask, relation, item.ai_grantee, ACLITEM_GET_PRIVS(item), ACLMASK_ALL);
    };
    AclMode lent = 0;
    for (const Oid table : tables) {
      const bool can_name = call(get_rel_namespace, table) == call(get_rel_namespace, view) ||
                            pg::may_use_schema_of(item.ai_grantee, table);
      lent |= held_on(view) & ~(can_name ? held_on(table) : 0);
    }
    if (lent == 0 || item.ai_grantee == owner) continue;
    roles.push_back(item.ai_grantee == ACL_ID_PUBLIC ? "PUBLIC" : pg::quoted(pg::role_name(item.ai_grantee)));
    const std::string sql =
        "REVOKE " + names_of(lent) + " ON " + pg::qualified_name(view) + " FROM " + roles.back() + " CASCADE";
    pg::as_role(owner, [&] {
      call([&] {
        ExecuteGrantStmt(castNode(GrantStmt, linitial_node(RawStmt, raw_parser(sql.c_str(), RAW_PARSE_DEFAULT))->stmt));
        CommandCounterIncrement();
      });
    });
  }
  return roles;
}

}  // namespace icsimp::catalog
