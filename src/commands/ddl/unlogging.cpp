#include "commands/ddl/unlogging.h"

#include "catalog/dependencies.h"
#include "catalog/persistence.h"
#include "catalog/table_locks.h"
#include "commands/ddl/statement.h"
#include "enforce/monitor/warnings.h"
#include "pg/catalog.h"

namespace icsimp::commands {
namespace {

using catalog::Rows;

// What the tables that the statement has changed gave their ancestors before.
std::map<Oid, Rows> earlier_rows(const RunningDdl& ddl) {
  std::map<Oid, Rows> earlier;
  if (const auto* alter = reinterpret_cast<AlterTableStmt*>(ddl.statement);
      IsA(ddl.statement, AlterTableStmt) && has_command(alter, {AT_SetLogged, AT_SetUnLogged})) {
    for (const Oid table : ddl.touched.rewritten)
      earlier[table] = catalog::rows_of(table) == Rows::logged ? Rows::unlogged : Rows::logged;
  }
  for (const Link link : ddl.touched.links) {
    if (std::ranges::count(pg::parents_of(link.child), link.parent) == 0) continue;
    for (const Oid member : pg::family_of(link.child, NoLock)) earlier[member] = Rows::none;
  }
  return earlier;
}

bool is_unlogged(Oid table) { return catalog::rows_of(table) == Rows::unlogged; }

}  // namespace

void keep_crash_safety(const RunningDdl& ddl) {
  const std::map<Oid, Rows> earlier = earlier_rows(ddl);
  std::set<Oid> tables;
  for (const auto& [table, rows] : earlier) {
    tables.insert(table);
    tables.merge(pg::ancestors_of(table));
  }
  std::set<Oid> installed;
  std::set<Oid> views;
  for (const Oid table : tables) {
    std::ranges::copy(constraints_at_work_on(table), std::inserter(installed, installed.end()));
    // Disabled ones too, since enabling refuses nothing.
    views.merge(catalog::constraints_reading(table));
  }
  views.insert(installed.begin(), installed.end());
  const auto rows_before = [&](Oid table) {
    return earlier.contains(table) ? earlier.at(table) : catalog::rows_of(table);
  };
  for (const Oid view : views) {
    const auto load = [&] {
      return installed.contains(view) ? catalog::load_rule(view) : catalog::load_rule_if_sound(view);
    };
    std::optional<catalog::Rule> rule = load();
    // Two such statements can each be safe without the other.
    if (rule && !rule->only_warns() && std::ranges::any_of(rule->members, is_unlogged)) {
      pg::lock_together(catalog::turns_of({view}));
      rule = load();
    }
    if (!rule) continue;
    if (const std::optional<UserError> risk = catalog::risk_of_crash(*rule, catalog::unsafe_tables(*rule, rows_before)))
      enforce::refuse(*rule, *risk);
  }
}

}  // namespace icsimp::commands
