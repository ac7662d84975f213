#include "commands/ddl/columns.h"

#include "catalog/alter_view.h"
#include "catalog/dependencies.h"
#include "catalog/persistence.h"
#include "catalog/roles/evaluation.h"
#include "catalog/roles/row_security.h"
#include "catalog/table_locks.h"
#include "catalog/triggers.h"
#include "commands/ddl/moving_rows.h"
#include "commands/ddl/owners.h"
#include "commands/ddl/statement.h"
#include "commands/ddl/view_rewording.h"
#include "commands/declare/declare.h"
#include "enforce/judge/conversion.h"
#include "enforce/monitor/warnings.h"
#include "pg/catalog.h"
#include "pg/nodes.h"
#include "pg/settings.h"
#include "pg/subtransaction.h"

extern "C" {
#include <commands/tablecmds.h>
#include <optimizer/optimizer.h>
#include <parser/parse_coerce.h>
#include <parser/parse_type.h>
#include <utils/typcache.h>
}

namespace icsimp::commands {
namespace {

using pg::call;

#if PG_VERSION_NUM < 170000
constexpr std::initializer_list<AlterTableType> changing_values{AT_AlterColumnType};
#else
constexpr std::initializer_list<AlterTableType> changing_values{AT_AlterColumnType, AT_SetExpression};
#endif

// A child keeps a column that it has of its own, or from another parent too.
bool is_only_inherited(catalog::TableColumn column) {
  HeapTuple row = call(SearchSysCacheCopyAttNum, column.table, column.number);
  return row && !pg::form_of<FormData_pg_attribute>(row).attislocal &&
         pg::form_of<FormData_pg_attribute>(row).attinhcount == 1;
}

// In the table and in the children that the command reaches.
std::vector<catalog::TableColumn> columns_changed_by(const AlterTableStmt* statement, const AlterTableCmd* command,
                                                     Oid table) {
  std::vector<catalog::TableColumn> columns;
  for (const Oid member : statement->relation->inh ? pg::family_of(table, NoLock) : std::vector{table}) {
    const catalog::TableColumn column{member, call(get_attnum, member, command->name)};
    if (column.number <= 0) continue;
    if (member == table || command->subtype != AT_DropColumn || is_only_inherited(column)) columns.push_back(column);
  }
  return columns;
}

using ColumnsByView = std::map<Oid, std::set<catalog::TableColumn>>;

void add_views_naming(catalog::TableColumn column, bool with_generated, ColumnsByView& views) {
  for (const Oid view : catalog::constraints_naming(column.table, column.number)) views[view].insert(column);
  if (!with_generated) return;
  for (const AttrNumber generated : catalog::columns_generated_from(column))
    add_views_naming({column.table, generated}, false, views);
}

void stop_showing_all(const ColumnsByView& views) {
  for (const auto& [view, columns] : views) {
    if (const std::optional<catalog::Rule> rule = catalog::load_rule_if_sound(view)) stop_showing(*rule, columns);
  }
}

ColumnsByView views_naming(const AlterTableStmt* statement, AlterTableType kind, Oid table) {
  ColumnsByView views;
  for (const AlterTableCmd* command : pg::items<AlterTableCmd>(statement->cmds)) {
    if (command->subtype != kind) continue;
    for (const catalog::TableColumn column : columns_changed_by(statement, command, table)) {
      add_views_naming(column, kind == AT_DropColumn && command->behavior == DROP_CASCADE, views);
    }
  }
  return views;
}

// The column itself, perhaps cast to its new type.
bool is_plain_conversion(const ColumnDef* wanted, const char* column) {
  const Node* value = wanted->raw_default;
  if (value && IsA(value, TypeCast)) {
    const auto* cast = reinterpret_cast<const TypeCast*>(value);
    value = call(equal, cast->typeName, wanted->typeName) ? cast->arg : value;
  }
  if (!value || !IsA(value, ColumnRef)) return !value;
  const auto* last = static_cast<const Node*>(llast(reinterpret_cast<const ColumnRef*>(value)->fields));
  return IsA(last, String) && strcmp(strVal(const_cast<Node*>(last)), column) == 0;
}

// As when a varchar is widened: the server then rewrites nothing, and we need not read the tables either.
bool keeps_values_and_order(const AlterTableCmd* command, catalog::TableColumn column) {
  if (command->subtype != AT_AlterColumnType) return false;
  auto* wanted = castNode(ColumnDef, command->def);
  return is_plain_conversion(wanted, command->name) && call([&] {
           Var* old = makeVar(1, column.number, InvalidOid, -1, InvalidOid, 0);
           get_atttypetypmodcoll(column.table, column.number, &old->vartype, &old->vartypmod, &old->varcollid);
           Oid type = InvalidOid;
           int32 modifier = -1;
           typenameTypeIdAndMod(nullptr, wanted->typeName, &type, &modifier);
           Node* value = coerce_to_target_type(nullptr, pg::as_node(old), old->vartype, type, modifier,
                                               COERCION_ASSIGNMENT, COERCE_IMPLICIT_CAST, -1);
           if (value) value = pg::as_node(expression_planner(reinterpret_cast<Expr*>(value)));
           while (value && IsA(value, RelabelType)) value = pg::as_node(castNode(RelabelType, value)->arg);
           return value && IsA(value, Var) && GetColumnDefCollation(nullptr, wanted, type) == old->varcollid &&
                  lookup_type_cache(type, TYPECACHE_BTREE_OPFAMILY)->btree_opf ==
                      lookup_type_cache(old->vartype, TYPECACHE_BTREE_OPFAMILY)->btree_opf;
         });
}

void suspend(RunningDdl& ddl, const catalog::Rule& rule, const std::set<catalog::TableColumn>& columns) {
  const bool was_installed =
      !catalog::installed_triggers(rule.view).empty() && catalog::coverage_of(rule) != catalog::Coverage::incomplete;
  ddl.suspended.push_back({rule, was_installed, spellings_of(rule, columns), catalog::unsafe_tables(rule),
                           catalog::owners_of_calls(rule.view)});
  pg::as_role(rule.owner, [&] { catalog::empty_view_query(rule.view); });
}

void redefine(const Suspended& old, const Spelling& spelling) {
  const Oid view = old.rule.view;
  as_declared(old.rule, [&] {
    catalog::define_view(nullptr, catalog::analyse_select(spelling.write()), view, pg::column_names(view));
  });
  require_no_new_author(old.rule, old.authors);
  // The new type may be the first to bring a time zone into a rule of format 1.
  if (catalog::Declaration declaration = old.rule.declaration; declaration.settings.empty()) {
    declaration.settings = catalog::declarers_settings();
    pg::as_role(old.rule.owner, [&] { catalog::store_declaration(view, declaration); });
  }
  const catalog::Rule rule = catalog::load_rule(view).value();
  verify_tests(rule);
  if (!rule.only_warns()) catalog::require_crash_safety(rule, old.unsafe_tables);
  if (old.was_installed) catalog::install_triggers(rule, false);
  catalog::follow_row_security(view);
  if (spelling.caveat.empty()) return;
  pg::report(WARNING, {.sqlstate = "01000",
                       .message = "constraint \"" + rule.name + "\" " + spelling.caveat,
                       .hint = "pg_get_viewdef shows its query. To change it, declare it again with replace => true."});
}

void resume(const Suspended& old) {
  std::optional<pg::Error> first_error;
  for (const Spelling& spelling : old.spellings) {
    const std::optional<pg::Error> error = pg::in_subtransaction(pg::Outcome::keep, [&] { redefine(old, spelling); });
    if (!error) return;
    const int category = ERRCODE_TO_CATEGORY(error->data->sqlerrcode);
    if (category == ERRCODE_TRANSACTION_ROLLBACK || category == ERRCODE_OBJECT_NOT_IN_PREREQUISITE_STATE)
      throw pg::Error(*error);
    if (!first_error) first_error = error;
  }
  pg::raise({.sqlstate = sqlstate::feature_not_supported,
             .message = "constraint \"" + old.rule.name + "\" does not fit the new column type: " + first_error->what(),
             .hint = "Drop the constraint, alter the column, and declare the constraint again, all in one transaction.",
             .constraint = old.rule.name});
}

}  // namespace

pg::TableLocks locks_for_altering(AlterTableStmt* statement, Oid table) {
  pg::TableLocks locks{{table, call(AlterTableGetLockLevel, statement->cmds)}};
  std::set<Oid> views;
  if (has_command(statement, {AT_EnableRowSecurity, AT_DisableRowSecurity}))
    views = catalog::constraints_reading(table);
  for (const AlterTableType kind : {AT_DropColumn, AT_AlterColumnType}) {
    for (const auto& [view, columns] : views_naming(statement, kind, table)) views.insert(view);
  }
  if (!views.empty() && statement->relation->inh &&
      !has_command(statement, {AT_EnableRowSecurity, AT_DisableRowSecurity})) {
    for (const Oid member : pg::family_of(table, NoLock)) locks.push_back({member, AccessExclusiveLock});
  }
  for (const Oid view : views) locks.push_back({view, AccessExclusiveLock});
  return locks;
}

bool changes_values(const AlterTableStmt* statement) { return has_command(statement, changing_values); }

void before_changing_columns(RunningDdl& ddl) {
  auto* statement = castNode(AlterTableStmt, ddl.statement);
  if (!changes_values(statement) &&
      !has_command(statement, {AT_DropColumn, AT_EnableRowSecurity, AT_DisableRowSecurity}))
    return;
  const Oid guess = find_owned(statement->relation);
  if (!OidIsValid(guess)) return;
  if (const pg::TableLocks locks = locks_for_altering(statement, guess); locks.size() > 1) pg::lock_together(locks);

  const Oid table = call(AlterTableLookupRelation, statement, AccessExclusiveLock);
  if (!OidIsValid(table)) return;
  stop_showing_all(views_naming(statement, AT_DropColumn, table));
  for (const AlterTableCmd* command : pg::items<AlterTableCmd>(statement->cmds)) {
    if (std::ranges::count(changing_values, command->subtype) == 0) continue;
    if (statement->relation->inh) pg::family_of(table, AccessExclusiveLock);
    for (const catalog::TableColumn column : columns_changed_by(statement, command, table)) {
      if (catalog::constraints_on(column.table).empty() || keeps_values_and_order(command, column)) continue;
      refuse_during_column_change(column.table);
      check_changing_column(ddl, column.table, column.number);
      if (command->subtype == AT_AlterColumnType)
        enforce::note_conversion(column.table, column.number, castNode(ColumnDef, command->def)->raw_default);
    }
  }
  // All are loaded first, since one may read the view of another.
  std::vector<std::pair<catalog::Rule, std::set<catalog::TableColumn>>> rules;
  const auto doomed = views_naming(statement, AT_DropColumn, table);
  for (const auto& [view, columns] : views_naming(statement, AT_AlterColumnType, table)) {
    if (doomed.contains(view)) continue;
    if (std::optional<catalog::Rule> rule = catalog::load_rule(view)) rules.emplace_back(std::move(*rule), columns);
  }
  for (const auto& [rule, columns] : rules) suspend(ddl, rule, columns);
}

void before_renaming_column(const RenameStmt* statement) {
  const Oid view = statement->renameType == OBJECT_COLUMN ? find_owned(statement->relation) : InvalidOid;
  if (!OidIsValid(view) || !catalog::is_constraint(view)) return;
  const catalog::Declaration declaration = catalog::read_declaration(view).value();
  for (const std::optional<std::string>& list : {declaration.identity, declaration.gap}) {
    if (!list || std::ranges::count(catalog::listed_columns(*list), statement->subname) == 0) continue;
    throw UserError(
        sqlstate::feature_not_supported,
        "cannot rename a column that is in the identity or gap of constraint \"" + pg::relation_name(view) + "\"",
        "Declare the constraint again with the new name and replace => true.");
  }
}

void before_dropping_types(DropStmt* statement) {
  if (statement->behavior != DROP_CASCADE ||
      (statement->removeType != OBJECT_TYPE && statement->removeType != OBJECT_DOMAIN))
    return;
  ColumnsByView views;
  for (const TypeName* name : pg::items<TypeName>(statement->objects)) {
    const Oid type = call(LookupTypeNameOid, nullptr, name, true);
    if (!OidIsValid(type) || !pg::may_drop_type(GetUserId(), type)) continue;
    for (const catalog::TableColumn column : catalog::columns_of_type(type)) add_views_naming(column, true, views);
  }
  stop_showing_all(views);
}

void refuse_during_column_change(Oid table, const RunningDdl* except) {
  for (const RunningDdl& ddl : running_ddl()) {
    if (&ddl == except || ddl.suspended.empty() || !OidIsValid(table)) continue;
    std::set<Oid> relatives = pg::ancestors_of(table);
    std::ranges::copy(pg::family_of(table, NoLock), std::inserter(relatives, relatives.end()));
    for (const Suspended& each : ddl.suspended) {
      if (std::ranges::none_of(each.rule.members, [&](Oid member) { return relatives.contains(member); })) continue;
      enforce::refuse(each.rule,
                      UserError(sqlstate::object_in_use,
                                "cannot change the rows of table \"" + pg::relation_name(table) +
                                    "\" while a column of constraint \"" + each.rule.name + "\" changes its type",
                                "Do that before or after the ALTER TABLE statement."));
    }
  }
}

void after_changing_columns(const RunningDdl& ddl) {
  for (const Suspended& old : ddl.suspended) {
    if (catalog::is_constraint(old.rule.view)) resume(old);
  }
}

void require_finished_column_changes() {
  for (const RunningDdl& ddl : running_ddl()) {
    if (ddl.suspended.empty()) continue;
    throw UserError(sqlstate::not_in_prerequisite_state,
                    "constraint \"" + ddl.suspended.front().rule.name + "\" was not restored after ALTER TABLE",
                    "Enable the event trigger icsimp_ddl_end.");
  }
}

}  // namespace icsimp::commands
