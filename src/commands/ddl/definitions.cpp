#include "commands/ddl/definitions.h"

#include "catalog/dependencies.h"
#include "catalog/hidden_reads.h"
#include "catalog/table_locks.h"
#include "catalog/triggers.h"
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

struct Redefinition {
  const Node* statement;
  Oid view;
  bool changes_query;
  bool had_hidden_reads;  // as one that release 1.0 stored may have
};
std::vector<Redefinition> redefinitions;

void note(Node* statement, Oid view, bool changes_query, const reader::BodyContents& bodies) {
  redefinitions.push_back(
      {statement, view, changes_query, std::ranges::any_of(bodies.readers, &reader::TableReader::is_certain)});
}

// pg_dump stands SELECT NULL in for a view that needs a primary key, and a parallel restore may create the triggers
// before it brings the real query. A restore is known by its turning check_function_bodies off.
bool is_restoring_placeholder(Oid view) {
  if (check_function_bodies || call(get_rel_relkind, view) != RELKIND_VIEW) return false;
  const Query* query = pg::query_of_view(view);
  return query->jointree->fromlist == NIL && !query->hasSubLinks && !query->setOperations;
}

void before_replacing_view(Node* statement, const RangeVar* name) {
  const Oid view = find_owned(name);
  const std::set<Oid> readers = catalog::constraints_reading(view);
  if (readers.empty() || is_restoring_placeholder(view)) return;
  for (const Oid reader : readers) {
    // A constraint that is disabled, or half restored, gets no new triggers.
    if (catalog::installed_triggers(reader).empty()) continue;
    const std::optional<catalog::Rule> rule = catalog::load_rule(reader);
    if (!rule || catalog::coverage_of(*rule) == catalog::Coverage::incomplete) continue;
    catalog::lock_out_writers(*rule);
    conclude_work(reader);
    note(statement, reader, true, catalog::bodies_in_conditions(*rule));
  }
}

// Pending work that has no copy is judged by the new meaning alone, in both of its states.
void part_with_old_meaning(Node* statement, enforce::Tracker* tracker) {
  if (!tracker) return;
  tracker->validate_early();
  if (tracker->has_baseline()) tracker->begin_unchecked(statement);
}

bool has_function_named(const reader::BodyContents& bodies, List* name) {
  return std::ranges::any_of(reader::functions_named(name),
                             [&](Oid function) { return bodies.functions.contains(function); });
}

// Even a new function can be one that a body names, since the server lets that be dropped.
void before_creating_function(Node* statement, List* name) {
  // An extension can bring thousands.
  if (creating_extension && reader::functions_named(name).empty()) return;
  for (const Oid view : catalog::all_constraints()) {
    if (!catalog::calls_any_function(view)) continue;
    reader::BodyContents bodies;
    // A rule that is broken already must not stand in the way.
    pg::in_subtransaction(pg::Outcome::undo,
                          [&] { bodies = catalog::bodies_in_conditions(catalog::load_rule(view).value()); });
    if (has_function_named(bodies, name)) part_with_old_meaning(statement, enforce::existing_tracker_of(view));
    note(statement, view, false, bodies);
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

void before_redefining(Node* statement) {
  if (IsA(statement, ViewStmt) && castNode(ViewStmt, statement)->replace) {
    before_replacing_view(statement, castNode(ViewStmt, statement)->view);
  } else if (IsA(statement, RuleStmt) && castNode(RuleStmt, statement)->event == CMD_SELECT) {
    before_replacing_view(statement, castNode(RuleStmt, statement)->relation);
  } else if (IsA(statement, CreateFunctionStmt)) {
    before_creating_function(statement, castNode(CreateFunctionStmt, statement)->funcname);
  } else if (IsA(statement, AlterTableStmt) && castNode(AlterTableStmt, statement)->objtype == OBJECT_TYPE) {
    before_altering_type(statement, castNode(AlterTableStmt, statement)->relation);
  }
}

void after_redefining(Node* statement) {
  std::vector<Redefinition> own;
  for (; !redefinitions.empty() && redefinitions.back().statement == statement; redefinitions.pop_back())
    own.push_back(redefinitions.back());
  for (const Redefinition& changed : own) {
    const std::optional<catalog::Rule> rule =
        changed.changes_query ? catalog::load_rule(changed.view) : catalog::load_rule_if_sound(changed.view);
    if (!rule) continue;
    const reader::BodyContents bodies = catalog::bodies_in_conditions(*rule);
    if (!changed.changes_query && !has_function_named(bodies, castNode(CreateFunctionStmt, statement)->funcname))
      continue;
    if (rule->declaration.summarize) enforce::lose_totals(changed.view);
    if (!changed.had_hidden_reads) catalog::refuse_hidden_reads(*rule, bodies);
    catalog::warn_of_hidden_reads(*rule, bodies);
    if (!changed.changes_query) continue;
    require_enforceable(*rule);
    catalog::install_triggers(*rule, false);
  }
  enforce::end_unchecked(statement);
}

void forget_redefinitions() { redefinitions.clear(); }

}  // namespace icsimp::commands
