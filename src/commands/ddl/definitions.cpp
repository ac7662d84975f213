#include "commands/ddl/definitions.h"

#include "catalog/dependencies.h"
#include "catalog/persistence.h"
#include "catalog/roles/hidden_reads.h"
#include "catalog/roles/row_security.h"
#include "catalog/table_locks.h"
#include "catalog/triggers.h"
#include "catalog/trust.h"
#include "commands/ddl/owners.h"
#include "commands/ddl/statement.h"
#include "commands/declare/declare.h"
#include "enforce/commit/transaction.h"
#include "enforce/totals/pending_totals.h"
#include "pg/catalog.h"
#include "pg/nodes.h"
#include "pg/subtransaction.h"
#include "pg/views.h"

extern "C" {
#include <commands/extension.h>
#include <utils/guc.h>
}

namespace icsimp::commands {
namespace {

using pg::call;

bool has_hidden_reads(const reader::BodyContents& bodies) {
  return std::ranges::any_of(bodies.readers, &reader::TableReader::is_certain);
}

// pg_dump stands SELECT NULL in for a view that needs a primary key, and a parallel restore may create the triggers
// before it brings the real query. A restore is known by its turning check_function_bodies off.
bool is_restoring_placeholder(Oid view) {
  if (check_function_bodies || call(get_rel_relkind, view) != RELKIND_VIEW) return false;
  const Query* query = pg::query_of_view(view);
  return query->jointree->fromlist == NIL && !query->hasSubLinks && !query->setOperations;
}

// A constraint that is disabled, or half restored, gets no new triggers.
std::vector<catalog::Rule> installed_readers_of(Oid view) {
  std::vector<catalog::Rule> rules;
  for (const Oid reader : catalog::constraints_reading(view)) {
    if (catalog::installed_triggers(reader).empty() || is_restoring_placeholder(view)) continue;
    std::optional<catalog::Rule> rule = catalog::load_rule(reader);
    // One that has lost a table to another owner must not get a new query over it.
    if (rule &&
        (catalog::coverage_of(*rule) != catalog::Coverage::incomplete || !catalog::owns_tables(rule->owner, *rule)))
      rules.push_back(std::move(*rule));
  }
  return rules;
}

// Until the view is locked, its name may pass to another, and a new constraint may come to read it.
std::vector<catalog::Rule> lock_replaced_view(RunningDdl& ddl) {
  for (pg::TableLocks taken;;) {
    ddl.replaced_view = find_replaced_view(ddl.statement);
    if (!OidIsValid(ddl.replaced_view)) return {};
    std::vector<catalog::Rule> rules = installed_readers_of(ddl.replaced_view);
    pg::TableLocks locks;
    for (const catalog::Rule& rule : rules) {
      require_right_to_replace(ddl.replaced_view, rule);
      std::ranges::copy(catalog::locks_against_writers(rule), std::back_inserter(locks));
    }
    locks.push_back({ddl.replaced_view, AccessExclusiveLock});
    if (locks == taken) return rules;
    pg::lock_together(locks);
    taken = std::move(locks);
  }
}

void before_replacing_view(RunningDdl& ddl) {
  for (const catalog::Rule& rule : lock_replaced_view(ddl)) {
    conclude_work(rule.view);
    ddl.redefinitions.push_back(
        {rule.view, true, has_hidden_reads(catalog::bodies_in_conditions(rule)), catalog::unsafe_tables(rule)});
  }
}

// Pending work that has no copy is judged by the new meaning alone, in both of its states.
void part_with_old_meaning(Node* statement, enforce::Tracker* tracker) {
  if (!tracker) return;
  tracker->validate_early();
  if (tracker->has_baseline()) tracker->begin_unchecked(statement);
}

// Those that the name finds, and those in the schema where CREATE FUNCTION puts it, which a built-in one may hide.
std::vector<Oid> namesakes_of_new_function(List* name) {
  std::vector<Oid> found = reader::functions_named(name);
  List* qualified = call([&] {
    char* bare = nullptr;
    char* schema = get_namespace_name(QualifiedNameGetCreationNamespace(name, &bare));
    return lappend(lappend(NIL, makeString(schema)), makeString(bare));
  });
  std::ranges::copy(reader::functions_named(qualified), std::back_inserter(found));
  return found;
}

bool has_function_named(const reader::BodyContents& bodies, List* name) {
  return std::ranges::any_of(namesakes_of_new_function(name),
                             [&](Oid function) { return bodies.functions.contains(function); });
}

// Even a new function can be one that a body names, since the server lets that be dropped.
void before_creating_function(RunningDdl& ddl, List* name) {
  // An extension can bring thousands.
  if (creating_extension && reader::functions_named(name).empty()) return;
  for (const Oid view : catalog::all_constraints()) {
    if (!catalog::calls_any_function(view)) continue;
    reader::BodyContents bodies;
    // A rule that is broken already must not stand in the way.
    pg::in_subtransaction(pg::Outcome::undo,
                          [&] { bodies = catalog::bodies_in_conditions(catalog::load_rule(view).value()); });
    if (has_function_named(bodies, name)) part_with_old_meaning(ddl.statement, enforce::existing_tracker_of(view));
    ddl.redefinitions.push_back({view, false, has_hidden_reads(bodies), {}});
  }
}

void before_altering_type(Node* statement, const RangeVar* name) {
  const Oid fields = find_owned(name);
  for (enforce::Tracker* tracker : enforce::trackers_with_work()) {
    const enforce::Program* program = tracker->program();
    if (OidIsValid(fields) && program && program->depends_on(fields)) part_with_old_meaning(statement, tracker);
  }
}

}  // namespace

void before_redefining(RunningDdl& ddl) {
  Node* statement = ddl.statement;
  if (IsA(statement, ViewStmt) || IsA(statement, RuleStmt)) {
    before_replacing_view(ddl);
  } else if (IsA(statement, CreateFunctionStmt)) {
    before_creating_function(ddl, castNode(CreateFunctionStmt, statement)->funcname);
  } else if (IsA(statement, AlterTableStmt) && castNode(AlterTableStmt, statement)->objtype == OBJECT_TYPE) {
    before_altering_type(statement, castNode(AlterTableStmt, statement)->relation);
  }
}

void catch_up_with_redefining(const RunningDdl& ddl) {
  for (const Redefinition& changed : ddl.redefinitions) {
    const std::optional<catalog::Rule> rule = changed.changes_query ? catalog::load_rule(changed.view) : std::nullopt;
    if (rule) require_right_to_replace(ddl.replaced_view, *rule);
    if (rule && catalog::owns_tables(rule->owner, *rule)) catalog::install_triggers(*rule, false);
  }
}

void after_redefining(const RunningDdl& ddl) {
  Node* statement = ddl.statement;
  for (const Redefinition& changed : ddl.redefinitions) {
    const std::optional<catalog::Rule> rule =
        changed.changes_query ? catalog::load_rule(changed.view) : catalog::load_rule_if_sound(changed.view);
    if (!rule && changed.changes_query && catalog::is_constraint(changed.view)) refuse_foreign_tables(changed.view);
    if (!rule) continue;
    const reader::BodyContents bodies = catalog::bodies_in_conditions(*rule);
    if (!changed.changes_query && !has_function_named(bodies, castNode(CreateFunctionStmt, statement)->funcname))
      continue;
    if (rule->declaration.summarize) enforce::lose_totals(changed.view);
    if (!changed.had_hidden_reads) catalog::refuse_hidden_reads(*rule, bodies);
    catalog::warn_of_hidden_reads(*rule, bodies);
    if (!changed.changes_query) continue;
    require_right_to_replace(ddl.replaced_view, *rule);
    require_enforceable(*rule);
    require_no_running_write(rule->members);
    catalog::require_crash_safety(*rule, changed.unsafe_tables);
    catalog::install_triggers(*rule, false);
  }
  std::ranges::for_each(catalog::constraints_reading(ddl.replaced_view), catalog::follow_row_security);
  enforce::end_unchecked(statement);
}

}  // namespace icsimp::commands
