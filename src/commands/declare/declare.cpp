#include "commands/declare/declare.h"

#include "catalog/dependencies.h"
#include "catalog/persistence.h"
#include "catalog/roles/default_privileges.h"
#include "catalog/roles/hidden_reads.h"
#include "catalog/roles/row_security.h"
#include "catalog/table_locks.h"
#include "catalog/triggers.h"
#include "catalog/trust.h"
#include "catalog/violations_view.h"
#include "commands/declare/group_advice.h"
#include "commands/declare/index_advice.h"
#include "commands/declare/totals.h"
#include "enforce/commit/transaction.h"
#include "enforce/probe/program.h"
#include "enforce/totals/renewals.h"
#include "enforce/writes/statements.h"
#include "logic/normalise/validate.h"
#include "pg/catalog.h"
#include "pg/nodes.h"
#include "pg/settings.h"
#include "pg/sql.h"
#include "syntax/transition.h"

extern "C" {
#include <catalog/dependency.h>
#include <commands/tablecmds.h>
#include <tcop/utility.h>
}

namespace icsimp::commands {
namespace {

using pg::call;

Oid find_constraint(const std::string& name, bool missing_ok) {
  const Oid view = pg::find_relation(pg::parse_relation_name(name));
  if (!OidIsValid(view) && missing_ok) return InvalidOid;
  if (!OidIsValid(view)) {
    throw UserError(sqlstate::undefined_object, "constraint \"" + name + "\" does not exist",
                    "icsimp.constraints lists them all.");
  }
  if (!catalog::is_constraint(view) || !catalog::is_believed(view)) {
    throw UserError(sqlstate::wrong_object_type, "\"" + name + "\" is not a constraint",
                    "icsimp.constraints lists them all.");
  }
  return view;
}

void require_writable(const char* command) {
  call(PreventCommandIfReadOnly, command);
  call(PreventCommandDuringRecovery, command);
}

// Takes all its locks together, with `more` that the caller will need. Dropping a trigger keeps readers out too.
void lock_for_change(Oid view, bool drops_triggers, const pg::TableLocks& more = {}) {
  pg::require_owner(view);
  std::set<Oid> tables;
  for (const catalog::InstalledTrigger& trigger : catalog::installed_triggers(view)) tables.insert(trigger.table);
  require_no_running_write({tables.begin(), tables.end()});
  // Writers are drained first, because their tests go on to read the other tables and the view.
  pg::TableLocks locks;
  for (const Oid table : tables) locks.push_back({table, ShareRowExclusiveLock});
  locks.insert(locks.end(), more.begin(), more.end());
  for (const Oid table : drops_triggers ? tables : std::set<Oid>()) locks.push_back({table, AccessExclusiveLock});
  locks.push_back({view, ShareUpdateExclusiveLock});
  pg::lock_together(locks);
  if (!catalog::is_constraint(view))
    throw UserError(sqlstate::undefined_object, "the constraint was dropped concurrently");
}

// A rule that has lost a table to another owner stays as it is until it is dropped, as a foreign key does.
void require_all_tables(Oid view, Oid role) {
  pg::require_owner(view);
  const std::set<Oid> read = catalog::relations_read_by(view);
  for (const catalog::InstalledTrigger& trigger : catalog::installed_triggers(view)) {
    if (!read.contains(trigger.table) || pg::owns(role, trigger.table)) continue;
    throw UserError(
        sqlstate::insufficient_privilege,
        "role \"" + pg::role_name(role) + "\" does not own table \"" + pg::relation_name(trigger.table) + "\"",
        "Give the constraint's view to a role that owns all its tables, or drop the constraint.");
  }
}

void forget_work(Oid view) {
  if (enforce::Tracker* tracker = enforce::existing_tracker_of(view)) tracker->forget();
}

void require_ownership(const catalog::Rule& rule) {
  if (rule.tables.empty()) {
    throw UserError(sqlstate::invalid_object_definition, "a constraint must read a table",
                    "No write could change the result of this query.", 0);
  }
  for (const catalog::WatchedTable& watched : rule.tables) pg::require_owner(watched.table->id);
}

std::vector<std::string> lookup_columns(const std::string& relation, std::size_t offset) {
  const Oid id = pg::find_relation(pg::parse_relation_name(relation));
  if (!OidIsValid(id)) throw UserError("42P01", "relation \"" + relation + "\" does not exist", "", offset);
  return pg::column_names(id);
}

// The server's own hints know nothing of OLD and NEW.
catalog::AnalysedSelect analyse_definition(const syntax::Definition& definition) {
  const std::string& sql = definition.select.text();
  try {
    return catalog::analyse_select(sql);
  } catch (const pg::Error& error) {
    const int code = error.data->sqlerrcode;
    const bool is_missing = code == ERRCODE_UNDEFINED_TABLE || code == ERRCODE_UNDEFINED_COLUMN;
    const char* hint = nullptr;
    if (definition.events && code == ERRCODE_AMBIGUOUS_COLUMN)
      hint = "Write OLD.column or NEW.column for a column of the changed row.";
    if (!definition.events && is_missing && error.data->cursorpos > 0 &&
        syntax::starts_with_old_or_new(std::string_view(sql).substr(pg::byte_offset(sql, error.data->cursorpos - 1)))) {
      hint = "A query sees one state. For OLD and NEW, write ON UPDATE OF table REJECT WHEN condition.";
    }
    if (hint) error.data->hint = call(MemoryContextStrdup, CurTransactionContext, hint);
    throw;
  }
}

// The constraint that a new one of this name would replace.
Oid find_existing(RangeVar* name, const NewConstraint& wanted) {
  Oid existing = pg::find_in_creation_schema(name);
  if (!OidIsValid(existing) && wanted.replace) existing = pg::find_relation(name);
  if (!OidIsValid(existing) || !catalog::is_constraint(existing)) return InvalidOid;
  if (!wanted.replace) {
    throw UserError(sqlstate::duplicate_object, "constraint \"" + wanted.name + "\" already exists",
                    "Pass replace => true to give it a new definition.");
  }
  return existing;
}

void require_readable_views(const catalog::Rule& rule) {
  for (const Oid view : rule.views) {
    if (pg::may_select(GetUserId(), view)) continue;
    call([&] { aclcheck_error(ACLCHECK_NO_PRIV, OBJECT_VIEW, get_rel_name(view)); });
  }
}

void warn_of_missing_condition(const catalog::Rule& rule) {
  const auto has_condition = [](const logic::Denial& denial) { return logic::has_condition(denial.identities); };
  if (rule.transition || std::ranges::all_of(rule.denials, has_condition)) return;
  pg::report(WARNING,
             {.sqlstate = "01000",
              .message = "constraint \"" + rule.name + "\" has no condition, so each of its rows is a violation",
              .hint = "Add a WHERE or HAVING clause that holds only for what is wrong."});
}

void warn_of_full_comparisons(const catalog::Rule& rule) {
  std::set<std::string> obstacles;
  for (const logic::Denial& denial : rule.denials) {
    for (const logic::UpdatePattern& pattern : denial.patterns) {
      const bool has_totals = rule.keeps_totals && pattern.by_totals;
      if (pattern.obstacle.empty() || has_totals || !obstacles.insert(pattern.obstacle).second) continue;
      pg::report(
          WARNING,
          {.sqlstate = "01000",
           .message = "constraint \"" + rule.name + "\" needs a full comparison, because it uses " + pattern.obstacle,
           .hint =
               "It is enforced exactly, but each write to " + pattern.table->name + " may read whole tables." +
               (would_totals_help(rule, pattern) ? " Declare it with summarize => true to keep totals instead." : "")});
    }
  }
}

}  // namespace

Oid find_constraint(const std::string& name) { return find_constraint(name, false); }

std::vector<Oid> named_or_all(const std::optional<std::string>& name) {
  return name ? std::vector{find_constraint(*name)} : catalog::all_constraints();
}

catalog::Rule find_rule(const std::string& name) { return catalog::load_rule(find_constraint(name)).value(); }

// Until the locks are held, a table may gain a child.
catalog::Rule load_with_writers_locked_out(Oid view) {
  for (std::vector<Oid> locked;;) {
    std::optional<catalog::Rule> rule = catalog::load_rule(view);
    if (!rule) throw UserError(sqlstate::undefined_object, "the constraint was dropped concurrently");
    require_ownership(*rule);
    require_no_running_write(rule->members);
    enforce::note_new_rule(view);
    if (rule->members == locked) return std::move(*rule);
    catalog::lock_out_writers(*rule);
    locked = rule->members;
  }
}

void require_no_running_write(const std::vector<Oid>& tables) {
  if (!enforce::is_inside_write()) return;
  std::set<Oid> targets(tables.begin(), tables.end());
  for (const Oid table : tables) targets.merge(pg::ancestors_of(table));
  const auto used = std::ranges::find_if(targets, pg::is_open);
  if (used == targets.end()) return;
  throw UserError(sqlstate::object_in_use,
                  "cannot change a constraint on table \"" + pg::relation_name(*used) +
                      "\" because it is being used by active queries in this session",
                  "Change the constraint before or after the statement that writes.");
}

void verify_tests(const catalog::Rule& rule) {
  enforce::Program program(rule);
  context::enter(rule.context, [&] { program.verify(); });
}

void refuse_foreign_tables(Oid view) {
  throw UserError(sqlstate::insufficient_privilege,
                  "the owner of constraint \"" + pg::relation_name(view) + "\" must own all tables that it reads");
}

void require_enforceable(const catalog::Rule& rule) {
  if (!catalog::owns_tables(rule.owner, rule)) refuse_foreign_tables(rule.view);
  verify_tests(rule);
  warn_of_full_comparisons(rule);
}

void conclude_work(Oid view) {
  enforce::Tracker* tracker = enforce::existing_tracker_of(view);
  if (!tracker) return;
  if (tracker->has_pending()) tracker->judge_pending();
  tracker->validate_early();
}

syntax::Definition translate(const std::string& definition) {
  return syntax::translate_definition(definition, lookup_columns);
}

Oid add_constraint(const NewConstraint& wanted) {
  require_writable("icsimp.add_constraint()");
  RangeVar* name = pg::parse_relation_name(wanted.name);
  const Oid existing = find_existing(name, wanted);

  std::optional<syntax::Definition> definition;
  pg::with_positions(wanted.definition, [&] { definition = translate(wanted.definition); });
  const catalog::Declaration declaration{wanted.timing,
                                         definition->notation == syntax::Notation::assertion,
                                         pg::resolved_search_path(),
                                         wanted.definition,
                                         wanted.message,
                                         wanted.identity,
                                         wanted.gap,
                                         catalog::declarers_settings(),
                                         definition->events,
                                         wanted.summarize,
                                         wanted.only_warns};
  if (definition->events && (wanted.identity || wanted.gap)) {
    throw UserError(sqlstate::invalid_parameter_value, "a rule about changes has no identity or gap",
                    "Leave these arguments out. To let a value improve, compare OLD with NEW in the condition.");
  }
  Oid view = InvalidOid;
  reader::BodyContents bodies;
  const auto to_source = [&](std::size_t offset) { return definition->select.source_offset(offset); };
  pg::with_positions(wanted.definition, definition->select.text(), to_source, [&] {
    pg::with_settings({{"standard_conforming_strings", "on"}}, [&] {
      const catalog::AnalysedSelect select = analyse_definition(*definition);
      const catalog::Rule draft = catalog::rule_of_query(pg::copy(select.query), declaration, GetUserId());
      require_ownership(draft);
      require_readable_views(draft);
      if (draft.views.contains(existing)) {
        throw UserError(sqlstate::invalid_object_definition, "a constraint cannot read its own view",
                        "Write the whole definition out. icsimp.constraints has the present one.", 0);
      }
      bodies = catalog::bodies_in_conditions(draft);
      catalog::refuse_hidden_reads(draft, bodies, select.query);
      pg::TableLocks locks = catalog::locks_against_writers(draft);
      if (!OidIsValid(existing)) {
        pg::lock_together(locks);
      } else {
        locks.push_back({existing, AccessExclusiveLock});
        lock_for_change(existing, true, locks);
        conclude_work(existing);
        catalog::remove_triggers(existing);
      }
      const std::set<Oid> read_before = OidIsValid(existing) ? catalog::relations_read_by(existing) : std::set<Oid>();
      view = catalog::define_view(name, select, existing);
      catalog::limit_default_privileges(view, read_before);
      if (!catalog::owns_tables(pg::owner_of(view), draft))
        call(ATExecChangeOwner, view, GetUserId(), true, AccessExclusiveLock);
    });
  });
  catalog::store_declaration(view, declaration);
  const catalog::Rule rule = load_with_writers_locked_out(view);
  require_enforceable(rule);
  catalog::require_crash_safety(rule);
  catalog::warn_of_hidden_reads(rule, bodies);
  warn_of_missing_condition(rule);
  catalog::follow_row_security(view);
  catalog::install_triggers(rule, true);
  if (OidIsValid(existing)) enforce::forget_modes();
  start_totals(rule);
  notify_of_missing_indexes(rule);
  notify_of_large_groups(rule);
  return view;
}

void alter_constraint(const std::string& name, const Alteration& wanted) {
  require_writable("icsimp.alter_constraint()");
  const Oid view = find_constraint(name);
  require_all_tables(view, GetUserId());
  lock_for_change(view, wanted.timing.has_value());
  // Turning to warn mode compiles nothing, so that it frees the writers of a rule that is broken.
  const bool was_installed = !catalog::installed_triggers(view).empty();
  if (was_installed && (wanted.timing || wanted.only_warns == false)) load_with_writers_locked_out(view);
  // In warn mode, DDL was not refused.
  if (wanted.only_warns == false && catalog::only_warns(view))
    catalog::require_crash_safety(catalog::load_rule(view).value());
  conclude_work(view);
  catalog::Declaration declaration = catalog::read_declaration(view).value();
  declaration.timing = wanted.timing.value_or(declaration.timing);
  declaration.only_warns = wanted.only_warns.value_or(declaration.only_warns);
  if (wanted.message) declaration.message = wanted.message->empty() ? std::nullopt : wanted.message;
  catalog::store_declaration(view, declaration);
  if (!wanted.timing) return;
  const catalog::Rule rule = catalog::load_rule(view).value();
  verify_tests(rule);
  if (was_installed) catalog::install_triggers(rule, false);
  enforce::forget_modes();
}

void drop_constraint(const std::string& name, bool if_exists, DropBehavior behavior) {
  require_writable("icsimp.drop_constraint()");
  const Oid view = find_constraint(name, if_exists);
  if (!OidIsValid(view)) return pg::report(NOTICE, {.message = "constraint \"" + name + "\" does not exist, skipping"});
  lock_for_change(view, true, {{view, AccessExclusiveLock}});
  forget_work(view);
  catalog::remove_triggers(view);
  enforce::delete_totals(view);
  catalog::remove_declaration(view);
  const ObjectAddress address{RelationRelationId, view, 0};
  call(performDeletion, &address, behavior, 0);
  call(CommandCounterIncrement);
}

void disable_constraint(const std::string& name) {
  require_writable("icsimp.disable_constraint()");
  const Oid view = find_constraint(name);
  require_all_tables(view, pg::owner_of(view));
  lock_for_change(view, true);
  conclude_work(view);
  catalog::remove_triggers(view);
  enforce::delete_totals(view);
}

void enable_constraint(const std::string& name) {
  require_writable("icsimp.enable_constraint()");
  const Oid view = find_constraint(name);
  require_all_tables(view, GetUserId());
  lock_for_change(view, false);
  const catalog::Rule rule = load_with_writers_locked_out(view);
  catalog::install_triggers(rule, true);
  start_totals(rule);
}

}  // namespace icsimp::commands
