#include "context/fence.h"

#include "context/consent.h"
#include "context/fixed_settings.h"
#include "pg/catalog.h"
#include "pg/nodes.h"

extern "C" {
#include <access/transam.h>
#include <catalog/objectaccess.h>
#include <catalog/pg_proc.h>
#include <utils/guc.h>
#include <utils/inval.h>
#include <utils/plancache.h>
}

namespace icsimp::context {
namespace {

using pg::call;

const Fence* standing = nullptr;

// When each function was last looked up, by a count of all lookups.
auto& lookups = *new std::map<Oid, uint64>;
uint64 lookup_count = 0;
bool has_seen_all_lookups = false;
bool is_forgetting = false;

object_access_hook_type next_object_access = nullptr;
needs_fmgr_hook_type next_needs_fmgr = nullptr;
fmgr_hook_type next_fmgr = nullptr;
ExecutorCheckPerms_hook_type next_check_permissions = nullptr;

bool is_standing() { return standing && standing->authors; }

// Under any other role, as inside SECURITY DEFINER, what runs is that role's business.
Oid admit(Oid function) {
  const Authors& authors = *standing->authors;
  if (GetUserId() != authors.runner && GetUserId() != standing->writer) return GetUserId();
  const Oid role = require_role_for(function, authors);
  return role == authors.runner ? GetUserId() : role;
}

void set_search_path(const char* path) {
  set_config_option("search_path", path, PGC_USERSET, PGC_S_SESSION, GUC_ACTION_SAVE, true, 0, false);
}

void note_lookup(Oid function) {
  const bool is_built_in = function < FirstNormalObjectId;
  if (!is_built_in) lookups[function] = ++lookup_count;
  if (!is_standing()) return;
  if (standing->uses) standing->uses->functions.insert(function);
  if (!is_built_in && standing->search_path && namespace_search_path == standing->outer_search_path)
    call(set_search_path, standing->search_path);
}

// For each call in an expression, before a SECURITY DEFINER function takes its own role.
void before_expression(ObjectAccessType access, Oid catalog, Oid object, int column, void* argument) {
  if (next_object_access) next_object_access(access, catalog, object, column, argument);
  if (access != OAT_FUNCTION_EXECUTE || (!standing && object < FirstNormalObjectId)) return;
  pg::entry([&] {
    note_lookup(object);
    if (is_standing()) admit(object);
  });
}

// This also keeps the planner from inlining the function, after which no hook would see it.
bool needs_watching(Oid function) {
  const bool is_wanted_by_next = next_needs_fmgr && next_needs_fmgr(function);
  if (function < FirstNormalObjectId) return is_wanted_by_next;
  return pg::entry([&] {
    note_lookup(function);
    return is_wanted_by_next || (is_standing() && role_for(function, *standing->authors) != standing->authors->runner);
  });
}

// Returns the role before.
Oid switch_role(Oid role) {
  Oid outer = InvalidOid;
  int security = 0;
  GetUserIdAndSecContext(&outer, &security);
  SetUserIdAndSecContext(role, security);
  return outer;
}

struct WatchedCall {
  Oid role_to_restore = InvalidOid;
  std::optional<SettingValues> settings{};  // unless the function is trusted
  int parallel_workers = 0;
};

bool has_set_clause(Oid function) {
  return call([&] {
    return !heap_attisnull(SearchSysCacheCopy1(PROCOID, ObjectIdGetDatum(function)), Anum_pg_proc_proconfig, nullptr);
  });
}

// For each function that is watched or has a SET clause.
WatchedCall start_call(Oid function) {
  if (!is_standing()) return {};
  const Oid role = admit(function);
  // A search path that leaves it out would put the writer's temporary schema first.
  if (!std::string_view(namespace_search_path).ends_with("pg_temp"))
    call([] { set_search_path(psprintf("%s%spg_temp", namespace_search_path, *namespace_search_path ? ", " : "")); });
  WatchedCall started{.parallel_workers = max_parallel_workers};
  if (!is_always_trusted(function, *standing->authors))
    started.settings = settings_that_matter(has_set_clause(function));
  if (role != GetUserId()) started.role_to_restore = switch_role(role);
  return started;
}

// What another role's function has set would last for the rest of the test. A SET clause cannot undo a SET.
void require_same_settings(Oid function, const WatchedCall& ended) {
  if (!ended.settings ||
      (*ended.settings == settings_that_matter(false) && ended.parallel_workers == max_parallel_workers))
    return;
  throw UserError(sqlstate::insufficient_privilege,
                  "function " + pg::quoted(call(get_func_name, function)) + " of role \"" +
                      pg::role_name(owner_of_function(function)) + "\" cannot change a setting for a constraint",
                  "Give it a SET clause instead.");
}

void around_call(FmgrHookEventType event, FmgrInfo* function, Datum* state) {
  static auto& calls = *new std::vector<WatchedCall>;
  if (next_fmgr) next_fmgr(event, function, state);
  if (event == FHET_START) return pg::entry([&] { calls.push_back(start_call(function->fn_oid)); });
  // The library may have been loaded inside the call.
  if (calls.empty()) return;
  if (OidIsValid(calls.back().role_to_restore)) switch_role(calls.back().role_to_restore);
  if (event == FHET_ABORT) return calls.pop_back();
  pg::entry([&] {
    const WatchedCall ended = std::move(calls.back());
    calls.pop_back();
    require_same_settings(function->fn_oid, ended);
  });
}

void note_view(Oid relation) {
  if (!standing->authors->has_text_bodies || call(get_rel_relkind, relation) != RELKIND_VIEW) return;
  standing->authors->known.has_met_foreign_view |=
      !call(has_privs_of_role, pg::owner_of(relation), standing->authors->runner);
}

// A test's own tables all name the reader.
template <typename Entry>
void note_reads(List* entries) {
  for (int i = 0; is_standing() && standing->uses && i < list_length(entries); ++i) {
    const auto* entry = static_cast<const Entry*>(list_nth(entries, i));
    if (entry->requiredPerms == 0) continue;
    standing->uses->reads_tables_in_functions |= !OidIsValid(entry->checkAsUser);
    pg::entry([&] { note_view(entry->relid); });
  }
}

#if PG_VERSION_NUM < 160000
bool check_permissions(List* tables, bool reports) {
  note_reads<RangeTblEntry>(tables);
  return !next_check_permissions || next_check_permissions(tables, reports);
}
#else
bool check_permissions(List* tables, List* permissions, bool reports) {
  note_reads<RTEPermissionInfo>(permissions);
  return !next_check_permissions || next_check_permissions(tables, permissions, reports);
}
#endif

}  // namespace

Fence::Fence(const Authors* authors, Uses* uses, const char* search_path, Oid writer)
    : authors(authors),
      uses(uses),
      search_path(search_path),
      writer(writer),
      outer_search_path(namespace_search_path),
      outer_(std::exchange(standing, this)) {}

Fence::~Fence() {
  if (authors && authors->known.lookups_seen != 0) authors->known.lookups_seen = lookup_count + 1;
  standing = outer_;
}

void forget_unfenced_plans(const Authors& authors) {
  if (!std::exchange(has_seen_all_lookups, true)) call(ResetPlanCache);
  for (const auto& [function, when] : lookups) {
    if (when < authors.known.lookups_seen || is_always_trusted(function, authors)) continue;
    struct Forgetting {
      ~Forgetting() { is_forgetting = false; }
    } const forgetting;
    is_forgetting = true;
    call([id = function] { CallSyscacheCallbacks(PROCOID, GetSysCacheHashValue1(PROCOID, ObjectIdGetDatum(id))); });
  }
  authors.known.lookups_seen = lookup_count + 1;
}

bool is_forgetting_plans() { return is_forgetting; }

void watch_functions() {
  next_object_access = std::exchange(object_access_hook, before_expression);
  next_needs_fmgr = std::exchange(needs_fmgr_hook, needs_watching);
  next_fmgr = std::exchange(fmgr_hook, around_call);
  next_check_permissions = std::exchange(ExecutorCheckPerms_hook, check_permissions);
}

}  // namespace icsimp::context
