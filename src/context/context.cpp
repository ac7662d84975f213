#include "context/context.h"

#include "context/fence.h"
#include "context/variable_types.h"
#include "pg/nodes.h"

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
  const Fence fence(context.is_fenced ? &context.authors : nullptr);
  const VariableTypeCheck variables;
  // As the caller, whose rights decide whether a setting that is defined later takes its placeholder's value.
  pg::with_settings(settings, [&] { pg::as_role(context.authors.runner, action, context.passes_own_policies); });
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

void without_foreign_code(Oid role, const std::function<void()>& action) { as_fenced(role, true, action); }

}  // namespace icsimp::context
