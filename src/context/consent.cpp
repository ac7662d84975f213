#include "context/consent.h"

#include "pg/catalog.h"
#include "pg/settings.h"

extern "C" {
#include <access/transam.h>
#include <catalog/pg_cast.h>
#include <catalog/pg_constraint.h>
#include <catalog/pg_depend.h>
#include <catalog/pg_operator.h>
#include <catalog/pg_proc.h>
#include <utils/catcache.h>
}

namespace icsimp::context {
namespace {

using pg::call;

// One in a schema that is not on the search path cannot be mistaken for it.
bool has_rival(Oid function, Oid owner) {
  return call([&] {
    const List* path = fetch_search_path(true);
    const Oid home = get_func_namespace(function);
    CatCList* namesakes = SearchSysCacheList1(PROCNAMEARGSNSP, CStringGetDatum(get_func_name(function)));
    // A call can also be a cast.
    bool found = OidIsValid(TypenameGetTypid(get_func_name(function)));
    for (int i = 0; i < namesakes->n_members; ++i) {
      const auto& other = pg::form_of<FormData_pg_proc>(&namesakes->members[i]->tuple);
      const bool is_beside =
          other.pronamespace == home || (list_member_oid(path, other.pronamespace) && list_member_oid(path, home));
      found = found || (is_beside && other.proowner != owner);
    }
    ReleaseSysCacheList(namesakes);
    return found;
  });
}

bool is_on_domain(Oid constraint) {
  HeapTuple row = call([&] { return SearchSysCacheCopy1(CONSTROID, ObjectIdGetDatum(constraint)); });
  // No search path of ours puts a temporary one first.
  return row && OidIsValid(pg::form_of<FormData_pg_constraint>(row).contypid) &&
         !call(isAnyTempNamespace, pg::form_of<FormData_pg_constraint>(row).connamespace);
}

// An operator, a cast, an aggregate or a domain's check leads to a function under another name.
bool has_other_name(Oid function, bool counts_any_use) {
  return std::ranges::any_of(pg::dependents_of(ProcedureRelationId, function), [&](const FormData_pg_depend& use) {
    return counts_any_use || use.classid == OperatorRelationId || use.classid == CastRelationId ||
           (use.classid == ProcedureRelationId && call(get_func_prokind, use.objid) == PROKIND_AGGREGATE) ||
           (use.classid == ConstraintRelationId && is_on_domain(use.objid));
  });
}

// A function's body may name a lesser role's domain, whose owner can add a check at any time.
bool is_in_lesser_domain(Oid built_in, const Authors& authors) {
  if (built_in == F_CLOCK_TIMESTAMP || built_in == F_TIMEOFDAY || built_in == F_GEN_RANDOM_UUID) return false;
  const std::string mention = ":funcid " + std::to_string(built_in) + " ";
  const std::string as_operator = ":opfuncid " + std::to_string(built_in) + " ";
  bool found = false;
  pg::scan_catalog(ConstraintRelationId, InvalidOid, {}, [&](HeapTuple tuple, TupleDesc layout) {
    const Oid domain = pg::form_of<FormData_pg_constraint>(tuple).contypid;
    if (found || domain < FirstNormalObjectId ||
        call(isAnyTempNamespace, pg::form_of<FormData_pg_constraint>(tuple).connamespace))
      return;
    const Oid owner = pg::owner_of_type(domain);
    if (!call(has_privs_of_role, authors.runner, owner) || call(has_privs_of_role, owner, authors.runner)) return;
    const std::string_view check = call([&] {
      bool is_null = false;
      const Datum tree = heap_getattr(tuple, Anum_pg_constraint_conbin, layout, &is_null);
      return is_null ? "" : TextDatumGetCString(tree);
    });
    found = check.find(mention) != std::string_view::npos || check.find(as_operator) != std::string_view::npos;
  });
  return found;
}

Authors::Verdict find_role_for(Oid function, const Authors& authors) {
  const Oid owner = owner_of_function(function);
  if (!OidIsValid(owner) || authors.invited.contains(owner) || call(has_privs_of_role, owner, authors.runner))
    return {authors.runner, false};
  const auto is_lesser = [&](Oid role) { return call(has_privs_of_role, authors.runner, role); };
  if (const auto attached = authors.attached.find(function); attached != authors.attached.end())
    return {is_lesser(attached->second) ? attached->second : InvalidOid, false};
  const bool may_be_anothers_call = !is_lesser(owner) && (authors.has_foreign_text || authors.has_foreign_table);
  if (!authors.names_functions || has_other_name(function, may_be_anothers_call)) return {InvalidOid, false};
  return {is_lesser(owner) ? owner : authors.runner, true};
}

Authors::Verdict verdict_on(Oid function, const Authors& authors) {
  std::map<Oid, Authors::Verdict>& known = authors.known.verdicts;
  const auto found = known.find(function);
  return found != known.end() ? found->second : known[function] = find_role_for(function, authors);
}

}  // namespace

Oid role_for(Oid function, const Authors& authors) {
  if (function < FirstNormalObjectId) {
    // The built-in functions that write, or that run a query, are all among these.
    const bool has_foreign_text = authors.has_foreign_text || authors.known.has_met_foreign_view;
    const bool is_barred =
        (has_foreign_text || authors.has_text_bodies) &&
        (call(func_volatile, function) == PROVOLATILE_VOLATILE || call(func_parallel, function) != PROPARALLEL_SAFE) &&
        (has_foreign_text || is_in_lesser_domain(function, authors));
    return is_barred ? InvalidOid : authors.runner;
  }
  Authors::Verdict verdict = verdict_on(function, authors);
  if (verdict.needs_sole_name) {
    pg::with_hidden_search_path([&] {
      if (has_rival(function, owner_of_function(function))) verdict.role = InvalidOid;
    });
  }
  return verdict.role;
}

bool is_always_trusted(Oid function, const Authors& authors) {
  const Authors::Verdict verdict = verdict_on(function, authors);
  return verdict.role == authors.runner && !verdict.needs_sole_name;
}

Oid require_role_for(Oid function, const Authors& authors) {
  if (const Oid role = role_for(function, authors); OidIsValid(role)) return role;
  const std::string name = pg::quoted(call(get_func_name, function));
  const std::string runner = pg::role_name(authors.runner);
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

}  // namespace icsimp::context
