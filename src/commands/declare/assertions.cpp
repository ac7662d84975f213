#include "commands/declare/assertions.h"

#include "catalog/table_locks.h"
#include "catalog/triggers.h"
#include "commands/declare/declare.h"
#include "enforce/judge/rejection.h"
#include "pg/catalog.h"
#include "pg/sql.h"

extern "C" {
#include <tcop/utility.h>
}

namespace icsimp::commands {
namespace {

// One of that name further down the search path does not count.
bool is_declared_already(RangeVar* name) {
  const Oid existing = pg::find_in_creation_schema(name);
  return OidIsValid(existing) && catalog::is_constraint(existing);
}

// Compiling takes weaker locks, so the known tables come first. Until all are locked, one may gain a child.
catalog::Rule rule_without_writers(Oid view) {
  pg::TableLocks locks;
  for (const catalog::InstalledTrigger& trigger : catalog::installed_triggers(view))
    locks.push_back({trigger.table, ShareRowExclusiveLock});
  pg::lock_together(locks);
  return load_with_writers_locked_out(view);
}

Oid table_to_blame(const catalog::Rule& rule, const logic::Denial& denial) {
  for (const logic::Source& source : denial.cases.from.sources) {
    if (source.table) return source.table->id;
  }
  return (denial.patterns.empty() ? rule.tables.front().table : denial.patterns.front().table)->id;
}

// Reads as the rule's tests do: past row security, and all that is committed, whatever the isolation level.
void require_no_violation(const catalog::Rule& rule) {
  enforce::Program program(rule);
  const pg::Scratch scratch;
  Snapshot now = enforce::push_state(pg::call(GetLatestSnapshot), enforce::after_current_command());
  enforce::TestRun tests(program);
  const char* hint = "Repair the data, or write NOVALIDATE to tolerate old violations.";
  tests.run([&] {
    for (const enforce::DenialProgram& failing : std::span(program.denials).subspan(rule.denials.size())) {
      if (!enforce::is_careful()) break;
      enforce::Prepared(failing.logic.shown, {}, enforce::Reach::everything)
          .for_each_row({}, now, [&](enforce::Row) -> bool {
            pg::Report report = tests.failure(table_to_blame(rule, failing.logic), *failing.site);
            if (failing.site->is_cycle) report.detail = "A cycle makes its recursion endless.";
            report.hint = hint;
            pg::raise(report);
          });
    }
    for (std::size_t i = 0; i < rule.denials.size(); ++i) {
      const logic::Denial& denial = rule.denials[i];
      program.denials[i].cases.for_each_row({}, now, [&](enforce::Row violation) -> bool {
        pg::Report report = tests.rejection({table_to_blame(rule, denial), denial, enforce::Finding::Past::old},
                                            logic::lookup_query(denial, denial.shown),
                                            program.denials[i].lookup.parameters(), violation, now);
        report.message = "constraint \"" + rule.name + "\" is violated by existing data";
        report.hint = hint;
        pg::raise(report);
      });
    }
  });
  enforce::pop_state();
}

void validate_assertion(Oid view) {
  const catalog::Rule rule = rule_without_writers(view);
  require_no_violation(rule);
  if (catalog::coverage_of(rule) == catalog::Coverage::enforced) return;
  throw UserError(sqlstate::not_in_prerequisite_state,
                  "constraint \"" + rule.name + "\" is disabled, so it cannot stay validated",
                  "Write ALTER ASSERTION " + pg::qualified_name(view) + " ENABLE VALIDATE.");
}

}  // namespace

void create_assertion(const syntax::AssertionCommand& command) {
  pg::call(PreventCommandIfReadOnly, "CREATE ASSERTION");
  if (is_declared_already(pg::parse_relation_name(command.name))) {
    const std::string message = "constraint \"" + command.name + "\" already exists";
    if (command.if_not_exists) return pg::report(NOTICE, {.sqlstate = "42710", .message = message + ", skipping"});
    throw UserError(sqlstate::duplicate_object, message,
                    "Run DROP ASSERTION first to replace it, or write IF NOT EXISTS to keep it.");
  }
  const Oid view = add_constraint({command.name, command.definition, catalog::parse_timing(command.timing)});
  if (command.enable == false) disable_constraint(pg::qualified_name(view));
  if (command.validate) validate_assertion(view);
}

void alter_assertion(const syntax::AssertionCommand& command) {
  pg::call(PreventCommandIfReadOnly, "ALTER ASSERTION");
  if (command.if_exists && !OidIsValid(pg::find_relation(pg::parse_relation_name(command.name))))
    return pg::report(NOTICE, {.message = "constraint \"" + command.name + "\" does not exist, skipping"});
  const Oid view = find_constraint(command.name);
  pg::require_owner(view);
  if (command.enable == true) enable_constraint(command.name);
  if (command.enable == false) disable_constraint(command.name);
  if (command.validate) validate_assertion(view);
}

}  // namespace icsimp::commands
