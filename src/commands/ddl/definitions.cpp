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
#include "enforce/writes/statements.h"
#include "pg/catalog.h"
#include "pg/nodes.h"
#include "pg/settings.h"
#include "pg/subtransaction.h"
#include "pg/views.h"

extern "C" {
#include <commands/extension.h>
#include <utils/guc.h>
}

namespace icsimp::commands {
namespace {

using pg::call;

// Does nothing, and returns false, unless the rule compiles. It leaves no lock behind.
bool with_sound_rule(Oid view, const std::function<void(const catalog::Rule&, const reader::BodyContents&)>& action) {
  bool is_sound = false;
  const std::optional<pg::Error> error = pg::in_subtransaction(pg::Outcome::undo, [&] {
    const std::optional<catalog::Rule> rule = catalog::load_rule(view);
    if (!rule) return;
    const reader::BodyContents bodies = catalog::bodies_in_conditions(*rule);
    is_sound = true;
    action(*rule, bodies);
  });
  if (error && (is_sound || catalog::is_about_locks(*error))) throw pg::Error(*error);
  return is_sound;
}

bool reads_unlogged_rows(Oid view) {
  return std::ranges::any_of(catalog::relations_read_by(view), [](Oid table) {
    return std::ranges::count(pg::family_of(table, NoLock), catalog::Rows::unlogged, catalog::rows_of) > 0;
  });
}

Redefinition as_it_stands(Oid view) {
  Redefinition before{catalog::meaning_of(view)};
  const auto look = [&] {
    with_sound_rule(view, [&](const catalog::Rule& rule, const reader::BodyContents& bodies) {
      before.had_hidden_reads = std::ranges::any_of(bodies.readers, &reader::TableReader::is_certain);
      before.unsafe_tables = catalog::unsafe_tables(rule);
    });
  };
  if (before.meaning.reads_in_functions) {
    look();
  } else if (reads_unlogged_rows(view)) {
    // The statement may have nothing to do with the rule, so it does not wait. No unsafe table is then tolerated.
    pg::in_subtransaction(pg::Outcome::undo, [&] { pg::with_settings({{"lock_timeout", "1"}}, look); });
  }
  return before;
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

// The tables that the new query brings into a rule get triggers, and those that it leaves out lose theirs.
pg::TableLocks locks_for_new_query(const RunningDdl& ddl) {
  std::set<Oid> read;
  for (const Oid relation : relations_in_new_query(ddl.statement)) {
    read.insert(relation);
    read.merge(catalog::relations_read_by(relation));
  }
  pg::TableLocks locks;
  const auto add = [&](Oid table, LOCKMODE mode) {
    const char kind = call(get_rel_relkind, table);
    if ((kind != RELKIND_RELATION && kind != RELKIND_PARTITIONED_TABLE) || !pg::owns(GetUserId(), table)) return;
    for (const Oid member : pg::family_of(table, NoLock)) locks.push_back({member, mode});
  };
  for (const Oid table : read) add(table, ShareRowExclusiveLock);
  for (const Oid table : catalog::relations_read_by(ddl.replaced_view)) {
    if (!read.contains(table)) add(table, AccessExclusiveLock);
  }
  return locks;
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
    if (!rules.empty()) std::ranges::copy(locks_for_new_query(ddl), std::back_inserter(locks));
    locks.push_back({ddl.replaced_view, AccessExclusiveLock});
    if (locks == taken) return rules;
    pg::lock_together(locks);
    taken = std::move(locks);
  }
}

void before_replacing_view(RunningDdl& ddl) {
  for (const catalog::Rule& rule : lock_replaced_view(ddl)) {
    conclude_work(rule.view);
    ddl.redefinitions[rule.view] = as_it_stands(rule.view);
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
void before_creating_function(Node* statement, List* name) {
  for (enforce::Tracker* tracker : enforce::trackers_with_work()) {
    if (!tracker->known_rule().calls_user_code) continue;
    bool is_called = false;
    with_sound_rule(tracker->view(), [&](const catalog::Rule&, const reader::BodyContents& bodies) {
      is_called = has_function_named(bodies, name);
    });
    if (is_called) part_with_old_meaning(statement, tracker);
  }
}

void note_meanings(RunningDdl& ddl) {
  const Sway sway = sway_of(ddl.statement);
  // An extension's script can have thousands of statements. The one that runs it answers for them all.
  if (sway == Sway::none || creating_extension) return;
  for (const Oid view : catalog::all_constraints()) {
    if (!is_suspended(view) && (sway != Sway::by_functions || catalog::calls_any_function(view)))
      ddl.redefinitions[view] = as_it_stands(view);
  }
}

// Returns the rules that the statement has redefined.
std::vector<Oid> review_meanings(const RunningDdl& ddl) {
  std::vector<Oid> views;
  const bool replaces_view = OidIsValid(ddl.replaced_view);
  for (const auto& entry : ddl.redefinitions) {
    const Oid view = entry.first;
    const Redefinition& before = entry.second;
    const catalog::Meaning after = catalog::meaning_of(view);
    const bool is_new_guess = after.guesses != before.meaning.guesses;
    // A mere doubt lets only a role lock the tables that could do so anyway.
    const bool is_in_doubt =
        is_new_guess || (after.is_partial && (ddl.replaces_function || sway_of(ddl.statement) == Sway::unseen));
    const bool is_redefined =
        replaces_view || after.text != before.meaning.text || (is_in_doubt && pg::owns(GetUserId(), view));
    if (!is_redefined && !is_new_guess) continue;
    const bool is_sound = with_sound_rule(view, [&](const catalog::Rule& rule, const reader::BodyContents& bodies) {
      if (!before.had_hidden_reads) catalog::refuse_hidden_reads(rule, bodies);
      catalog::warn_of_hidden_reads(rule, bodies);
    });
    // One that no longer compiles stops its writers by itself, until a later statement mends it.
    if (replaces_view || (is_redefined && is_sound)) views.push_back(view);
  }
  return views;
}

// A rule that only warns holds up no writer for the sake of its verdicts.
bool must_stop_writers(const RunningDdl& ddl, const catalog::Rule& rule) {
  if (OidIsValid(ddl.replaced_view)) return true;
  return !catalog::installed_triggers(rule.view).empty() &&
         (!rule.only_warns() || rule.keeps_totals || catalog::coverage_of(rule) == catalog::Coverage::incomplete);
}

std::optional<catalog::Rule> load_redefined(const RunningDdl& ddl, Oid view) {
  std::optional<catalog::Rule> rule = catalog::load_rule(view);
  if (!OidIsValid(ddl.replaced_view) || !catalog::is_constraint(view)) return rule;
  if (rule) require_right_to_replace(ddl.replaced_view, *rule);
  if (!rule || !catalog::owns_tables(rule->owner, *rule)) refuse_foreign_tables(view);
  return rule;
}

// A writer that is open or prepared has logged its rows and chosen its locks by the old meaning, so it is waited for.
// Until then, a table may gain a child.
std::vector<catalog::Rule> load_between_writers(const RunningDdl& ddl, const std::vector<Oid>& views) {
  for (pg::TableLocks taken;;) {
    std::vector<catalog::Rule> rules;
    pg::TableLocks locks;
    for (const Oid view : views) {
      std::optional<catalog::Rule> rule = load_redefined(ddl, view);
      if (!rule) continue;
      if (must_stop_writers(ddl, *rule))
        std::ranges::copy(catalog::locks_for_triggers(*rule), std::back_inserter(locks));
      rules.push_back(std::move(*rule));
    }
    if (locks == taken) return rules;
    pg::lock_together(locks);
    taken = std::move(locks);
  }
}

// The server locks a composite type like a table, and writers need it. So they are waited for first.
void before_altering_type(const RunningDdl& ddl, const RangeVar* name) {
  const Oid fields = find_owned(name);
  if (call(get_rel_relkind, fields) != RELKIND_COMPOSITE_TYPE) return;
  pg::TableLocks locks{{fields, AccessExclusiveLock}};
  for (const auto& [view, before] : ddl.redefinitions) {
    if (!before.meaning.types.contains(call(get_rel_type_id, fields))) continue;
    const std::optional<catalog::Rule> rule = catalog::load_rule_if_sound(view);
    if (rule && must_stop_writers(ddl, *rule))
      std::ranges::copy(catalog::locks_against_writers(*rule), std::back_inserter(locks));
  }
  pg::lock_together(locks);
  for (enforce::Tracker* tracker : enforce::trackers_with_work()) {
    const enforce::Program* program = tracker->program();
    if (program && program->depends_on(fields)) part_with_old_meaning(ddl.statement, tracker);
  }
}

}  // namespace

void before_redefining(RunningDdl& ddl) {
  Node* statement = ddl.statement;
  note_meanings(ddl);
  if (IsA(statement, ViewStmt) || IsA(statement, RuleStmt)) {
    before_replacing_view(ddl);
  } else if (IsA(statement, CreateFunctionStmt)) {
    const auto* function = castNode(CreateFunctionStmt, statement);
    ddl.replaces_function = function->replace && !namesakes_of_new_function(function->funcname).empty();
    before_creating_function(statement, function->funcname);
  } else if (IsA(statement, AlterFunctionStmt)) {
    ddl.replaces_function = true;
  } else if (IsA(statement, AlterTableStmt) && castNode(AlterTableStmt, statement)->objtype == OBJECT_TYPE) {
    before_altering_type(ddl, castNode(AlterTableStmt, statement)->relation);
  } else if (IsA(statement, RenameStmt) && castNode(RenameStmt, statement)->renameType == OBJECT_ATTRIBUTE) {
    before_altering_type(ddl, castNode(RenameStmt, statement)->relation);
  }
}

void catch_up_with_redefining(const RunningDdl& ddl) {
  if (!OidIsValid(ddl.replaced_view)) return;
  std::vector<Oid> views;
  for (const auto& [view, before] : ddl.redefinitions) views.push_back(view);
  for (const catalog::Rule& rule : load_between_writers(ddl, views)) catalog::install_triggers(rule, false);
}

void after_redefining(const RunningDdl& ddl) {
  for (const catalog::Rule& rule : load_between_writers(ddl, review_meanings(ddl))) {
    const Redefinition& before = ddl.redefinitions.at(rule.view);
    if (rule.declaration.summarize) enforce::lose_totals(rule.view);
    if (OidIsValid(ddl.replaced_view)) {
      require_enforceable(rule);
      require_no_running_write(rule.members);
      enforce::note_new_rule(rule.view);
      catalog::require_crash_safety(rule, before.unsafe_tables);
      catalog::install_triggers(rule, false);
      continue;
    }
    if (!rule.only_warns()) catalog::require_crash_safety(rule, before.unsafe_tables);
    if (must_stop_writers(ddl, rule)) catalog::update_triggers(rule);
  }
  std::ranges::for_each(catalog::constraints_reading(ddl.replaced_view), catalog::follow_row_security);
  enforce::end_unchecked(ddl.statement);
}

}  // namespace icsimp::commands
