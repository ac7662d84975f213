#include "commands/ddl/owners.h"

#include "catalog/dependencies.h"
#include "catalog/trust.h"
#include "enforce/probe/program.h"
#include "pg/catalog.h"

extern "C" {
#include <commands/tablecmds.h>
#include <commands/trigger.h>
}

namespace icsimp::commands {
namespace {

// The rules whose tables no longer have one owner.
auto& split_rules = *new std::set<Oid>;

}  // namespace

void follow_owner(const catalog::Rule& rule, Oid table) {
  const Oid new_owner = pg::owner_of(table);
  if (catalog::owns_tables(rule.owner, rule)) return;
  if (!catalog::owns_tables(new_owner, rule)) return void(split_rules.insert(rule.view));
  pg::call(ATExecChangeOwner, rule.view, new_owner, true, AccessExclusiveLock);
}

void require_readable_after_handover() {
  for (const Oid view : std::exchange(split_rules, {})) {
    const std::optional<catalog::Rule> rule = catalog::load_rule(view);
    if (rule && !rule->only_warns()) context::enter(rule->context, [&] { enforce::require_readable(*rule); });
  }
}

void forget_handovers() { split_rules.clear(); }

void require_right_to_replace(Oid view, const catalog::Rule& rule) {
  const std::set<Oid> read = catalog::relations_read_by(view);
  const auto is_read = [&](const catalog::WatchedTable& watched) { return read.contains(watched.table->id); };
  // One that reads only other tables can be in nothing but the select list.
  if (pg::owns(GetUserId(), rule.view) || (!read.empty() && std::ranges::none_of(rule.tables, is_read))) return;
  throw UserError(
      sqlstate::insufficient_privilege,
      "must be owner of constraint \"" + rule.name + "\" to replace view \"" + pg::relation_name(view) + "\"",
      "The constraint reads the view, so this would change what it enforces.");
}

void require_no_new_author(const catalog::Rule& rule, const std::set<Oid>& authors) {
  if (pg::owns(GetUserId(), rule.view)) return;
  for (const Oid author : catalog::owners_of_calls(rule.view)) {
    if (authors.contains(author) || pg::call(has_privs_of_role, author, rule.owner)) continue;
    throw UserError(sqlstate::insufficient_privilege,
                    "it would call a function or operator of role \"" + pg::role_name(author) + "\"");
  }
}

void require_right_to_tie(const AlterObjectDependsStmt* statement) {
  const Oid table = statement->objectType == OBJECT_TRIGGER ? pg::find_relation(statement->relation) : InvalidOid;
  if (!OidIsValid(table)) return;
  const Oid trigger = pg::call(get_trigger_oid, table, strVal(llast(castNode(List, statement->object))), false);
  catalog::require_right_to_change(trigger, catalog::TriggerChange::dropped);
}

}  // namespace icsimp::commands
