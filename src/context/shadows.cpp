#include "context/shadows.h"

#include "pg/catalog.h"
#include "pg/nodes.h"

extern "C" {
#include <access/transam.h>
#include <catalog/pg_operator.h>
#include <utils/catcache.h>
#include <utils/inval.h>
}

namespace icsimp::context {
namespace {

using pg::call;

uint64 catalog_version() {
  static uint64 version = 0;
  if (version != 0) return version;
  for (const int cache : {OPEROID, TYPEOID})
    call(
        CacheRegisterSyscacheCallback, cache, +[](Datum, int, uint32) { ++version; }, Datum{0});
  return ++version;
}

// One on its owner's own type competes with no other.
bool is_overload(const FormData_pg_operator& row) {
  if (pg::owner_of_type(row.oprleft) == row.oprowner || pg::owner_of_type(row.oprright) == row.oprowner) return false;
  return call([&] {
    CatCList* namesakes = SearchSysCacheList1(OPERNAMENSP, CStringGetDatum(NameStr(row.oprname)));
    bool found = false;
    for (int i = 0; i < namesakes->n_members; ++i)
      found = found || pg::form_of<FormData_pg_operator>(&namesakes->members[i]->tuple).oprowner != row.oprowner;
    ReleaseSysCacheList(namesakes);
    return found;
  });
}

bool hides_a_type(const FormData_pg_type& row, const std::vector<Oid>& path) {
  const auto has_namesake = [&](Oid schema) {
    return call(
        [&] { return SearchSysCacheExists2(TYPENAMENSP, NameGetDatum(&row.typname), ObjectIdGetDatum(schema)); });
  };
  return row.typtype == TYPTYPE_DOMAIN &&
         std::any_of(std::ranges::find(path, row.typnamespace) + 1, path.end(), has_namesake);
}

[[noreturn]] void refuse_shadow(const std::string& what, Oid owner) {
  throw UserError(
      sqlstate::insufficient_privilege,
      what + " of role \"" + pg::role_name(owner) + "\" could take another's place in a constraint's function",
      "Drop it, move it off the search path that the constraint was declared under, or give it to a superuser.");
}

}  // namespace

void require_no_shadows(const Authors& authors) {
  const uint64 version = catalog_version();
  if (authors.known.shadows_seen == version) return;
  std::vector<Oid> path = pg::oids(call(fetch_search_path, false));
  std::erase_if(path, [](Oid schema) { return call(isAnyTempNamespace, schema); });
  const auto is_strangers = [&](Oid id, Oid schema, Oid owner) {
    return id >= FirstNormalObjectId && std::ranges::count(path, schema) > 0 && !authors.invited.contains(owner) &&
           !call(has_privs_of_role, owner, authors.runner);
  };
  std::optional<std::pair<std::string, Oid>> shadow;
  pg::scan_catalog(OperatorRelationId, InvalidOid, {}, [&](HeapTuple tuple, TupleDesc) {
    const auto& row = pg::form_of<FormData_pg_operator>(tuple);
    if (is_strangers(row.oid, row.oprnamespace, row.oprowner) && is_overload(row))
      shadow = {std::string("operator ") + NameStr(row.oprname), row.oprowner};
  });
  if (path.size() > 1) {
    pg::scan_catalog(TypeRelationId, InvalidOid, {}, [&](HeapTuple tuple, TupleDesc) {
      const auto& row = pg::form_of<FormData_pg_type>(tuple);
      if (is_strangers(row.oid, row.typnamespace, row.typowner) && hides_a_type(row, path))
        shadow = {"domain " + pg::quoted(NameStr(row.typname)), row.typowner};
    });
  }
  if (shadow) refuse_shadow(shadow->first, shadow->second);
  authors.known.shadows_seen = version;
}

}  // namespace icsimp::context
