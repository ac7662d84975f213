#include "context/context.h"

#include "context/shadows.h"
#include "context/variable_types.h"
#include "pg/catalog.h"
#include "pg/nodes.h"

extern "C" {
#include <catalog/pg_authid.h>
#include <utils/partcache.h>
}

namespace icsimp::context {
namespace {

using pg::call;

const Context* present = nullptr;

// A table that a view reads has the view's owner there already.
bool check_as(Node* node, const Oid* reader) {
  if (!node) return false;
  if (!IsA(node, Query)) return expression_tree_walker(node, pg::callback(check_as), const_cast<Oid*>(reader));
  pg::check_tables_as(castNode(Query, node), *reader);
  return query_tree_walker(castNode(Query, node), pg::callback(check_as), const_cast<Oid*>(reader), 0);
}

// Analysis runs the checks of a domain inside a constant array or row.
void as_fenced(Oid role, bool passes_own_policies, const std::function<void()>& action) {
  const Authors nobody_else{.runner = role, .has_foreign_text = true};
  const Fence fence(&nobody_else);
  pg::as_role(role, action, passes_own_policies);
}

// The server keeps these for the session. Behind the fence they would not be inlined, and so match no query.
void load_expressions(const std::vector<Oid>& tables) {
  const Fence none(nullptr);
  for (const Oid id : tables) {
    if (!call(ConditionalLockRelationOid, id, AccessShareLock) || !OidIsValid(pg::owner_of(id))) continue;
    const pg::OpenRelation table(id, NoLock);
    const auto load = [&] {
      call(RelationGetPartitionKey, table.get());
      for (const Oid index_id : pg::oids(call(RelationGetIndexList, table.get()))) {
        if (!call(ConditionalLockRelationOid, index_id, AccessShareLock) || !OidIsValid(pg::owner_of(index_id)))
          continue;
        const pg::OpenRelation index(index_id, NoLock);
        if (index->rd_indexprs == NIL) call(RelationGetIndexExpressions, index.get());
        if (index->rd_indpred == NIL) call(RelationGetIndexPredicate, index.get());
      }
    };
    pg::with_settings({}, [&] { pg::as_role(table->rd_rel->relowner, load); });
  }
}

}  // namespace

void enter(const Context& context, const std::function<void()>& action) {
  struct Scope {
    const Context* outer;
    ~Scope() { present = outer; }
  } const scope{std::exchange(present, &context)};
  // A function's queries need a snapshot, and between statements there is none.
  const bool lacks_snapshot = !ActiveSnapshotSet();
  if (lacks_snapshot) call([] { PushActiveSnapshot(GetLatestSnapshot()); });
  pg::Settings settings = context.settings.deviations();
  if (context.hides_custom_settings)
    std::ranges::copy(FixedSettings::custom_deviations(), std::back_inserter(settings));
  // A parallel worker has no fence.
  if (!context.is_built_in) settings.emplace_back("max_parallel_workers", "0");
  const char* late_path = nullptr;
  std::erase_if(settings, [&](const auto& setting) {
    if (!context.is_built_in || strcmp(setting.first, "search_path") != 0) return false;
    late_path = setting.second;
    return true;
  });
  const VariableTypeCheck variables;
  // As the caller, whose rights decide whether a setting that is defined later takes its placeholder's value.
  pg::with_settings(settings, [&] {
    load_expressions(context.authors.tables_with_foreign_code);
    const Fence fence(&context.authors, context.uses.get(), late_path);
    const auto run = [&] {
      if (context.authors.names_functions) forget_unfenced_plans(context.authors);
      if (context.authors.has_text_bodies) require_no_shadows(context.authors);
      action();
    };
    pg::as_role(context.authors.runner, run, context.passes_own_policies);
  });
  if (lacks_snapshot) call(PopActiveSnapshot);
}

bool is_inside() { return present != nullptr; }

Query* analyse_as_reader(const std::function<Query*()>& analyse) {
  if (!present) return analyse();
  Query* query = nullptr;
  if (present->reader == present->authors.runner) {
    query = analyse();
  } else {
    as_fenced(present->reader, present->passes_own_policies, [&] { query = analyse(); });
  }
  call(check_as, pg::as_node(query), &present->reader);
  return query;
}

void as_writer(Oid writer, const std::function<void()>& action, bool passes_own_policies) {
  const Fence fence(&present->authors, present->uses.get(), nullptr, writer);
  pg::as_role(writer, action, passes_own_policies);
}

void as_superuser_on(const std::vector<Oid>& tables, const std::function<void()>& action) {
  Authors authors = authors_of_keys(tables, BOOTSTRAP_SUPERUSERID);
  authors.has_foreign_text = true;
  load_expressions(authors.tables_with_foreign_code);
  const Fence fence(&authors);
  pg::as_role(BOOTSTRAP_SUPERUSERID, action);
}

void without_lending(const std::function<void()>& action) {
  const Authors named{.runner = GetUserId(), .names_functions = true};
  const Fence fence(&named);
  pg::with_settings({{"max_parallel_workers", "0"}}, action);
}

void without_foreign_code(Oid role, const std::function<void()>& action) { as_fenced(role, true, action); }

}  // namespace icsimp::context
