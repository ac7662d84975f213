#include "commands/ddl/warnings.h"

#include "catalog/declaration.h"
#include "catalog/dependencies.h"
#include "catalog/triggers.h"
#include "commands/ddl/statement.h"
#include "pg/catalog.h"
#include "pg/nodes.h"

extern "C" {
#include <catalog/pg_trigger.h>
#include <commands/event_trigger.h>
#include <rewrite/rewriteHandler.h>
}

namespace icsimp::commands {
namespace {

using pg::call;

constexpr const char* how_to_move = "declare the constraint again with replace => true.";

struct FormerName {
  Oid table;
  const char* name;
  AttrNumber column = 0;
};

// A stored query keeps the names that its tables' columns had when it was written. Its outputs keep theirs for good.
bool find_former_name(Node* node, FormerName* wanted) {
  if (!node) return false;
  if (IsA(node, Query))
    return query_tree_walker(castNode(Query, node), pg::callback(find_former_name), wanted, QTW_EXAMINE_RTES_BEFORE);
  if (const auto* output = reinterpret_cast<TargetEntry*>(node); IsA(node, TargetEntry) && output->resname &&
                                                                 output->resorigtbl == wanted->table &&
                                                                 strcmp(output->resname, wanted->name) == 0) {
    wanted->column = output->resorigcol;
    return true;
  }
  if (!IsA(node, RangeTblEntry)) return expression_tree_walker(node, pg::callback(find_former_name), wanted);
  const auto* entry = castNode(RangeTblEntry, node);
  for (int i = 0;
       entry->rtekind == RTE_RELATION && entry->relid == wanted->table && i < list_length(entry->eref->colnames); ++i) {
    if (strcmp(strVal(list_nth(entry->eref->colnames, i)), wanted->name) == 0)
      wanted->column = static_cast<AttrNumber>(i + 1);
  }
  return wanted->column != 0;
}

void warn_of_column_swap(Oid table, const char* name) {
  for (const Oid view : catalog::constraints_reading(table)) {
    FormerName former{table, name};
    const pg::OpenRelation relation(view, AccessShareLock);
    call([&] { find_former_name(pg::as_node(get_view_query(relation.get())), &former); });
    if (former.column == 0 || former.column == call(get_attnum, table, name) ||
        !catalog::constraints_naming(table, former.column).contains(view)) {
      continue;
    }
    pg::report(WARNING, {.sqlstate = "01000",
                         .message = "constraint \"" + pg::relation_name(view) + "\" stays with column \"" +
                                    call(get_attname, table, former.column, false) + "\", which was \"" + name + "\"",
                         .hint = std::string("To check the column that has that name now, ") + how_to_move});
  }
}

void warn_of_renaming_schema(const RenameStmt* statement) {
  for (const Oid view : catalog::all_constraints()) {
    const auto has_moved = [&](Oid relation) { return pg::schema_name_of(relation) == statement->newname; };
    if (std::ranges::none_of(catalog::relations_read_by(view), has_moved)) continue;
    pg::report(WARNING,
               {.sqlstate = "01000",
                .message = "constraint \"" + pg::relation_name(view) + "\" stays with the tables of schema \"" +
                           statement->newname + "\", which was \"" + statement->subname + "\"",
                .hint = std::string("If another schema takes the old name and should be checked, ") + how_to_move});
  }
}

void warn_of_taking_name(const RangeVar* name, const char* column) {
  const Oid table = pg::find_relation(name);
  if (!OidIsValid(table)) return;
  for (const Oid member : pg::family_of(table, NoLock)) warn_of_column_swap(member, column);
}

bool are_event_triggers_off() {
#if PG_VERSION_NUM < 170000
  return false;
#else
  return !event_triggers;
#endif
}

std::vector<RangeVar*> relations_changed_by(Node* statement) {
  std::vector<RangeVar*> names;
  if (IsA(statement, CreateStmt)) names = pg::items<RangeVar>(castNode(CreateStmt, statement)->inhRelations);
  if (IsA(statement, AlterTableStmt)) {
    names = {castNode(AlterTableStmt, statement)->relation};
    for (const auto* command : pg::items<AlterTableCmd>(castNode(AlterTableStmt, statement)->cmds)) {
      if (command->subtype == AT_AddInherit) names.push_back(castNode(RangeVar, command->def));
    }
  }
  if (IsA(statement, DropStmt) && castNode(DropStmt, statement)->removeType == OBJECT_TABLE) {
    for (List* name : pg::items<List>(castNode(DropStmt, statement)->objects))
      names.push_back(call(makeRangeVarFromNameList, name));
  }
  return names;
}

}  // namespace

void warn_of_dropping(Oid trigger) {
  pg::scan_catalog(
      TriggerRelationId, TriggerOidIndexId, {{Anum_pg_trigger_oid, trigger}}, [](HeapTuple tuple, TupleDesc) {
        const auto& row = pg::form_of<FormData_pg_trigger>(tuple);
        if (row.tgfoid != pg::extension_function("declaration")) return;
        pg::report(WARNING, {.sqlstate = "01000",
                             .message = "constraint \"" + pg::relation_name(row.tgrelid) + "\" is dropped",
                             .hint = "If its rule should still hold, declare it again with icsimp.add_constraint."});
      });
}

void warn_of_renaming(Node* statement, Oid relation) {
  const auto* rename = IsA(statement, RenameStmt) ? castNode(RenameStmt, statement) : nullptr;
  const RangeVar* old = rename ? rename->relation : castNode(AlterObjectSchemaStmt, statement)->relation;
  if (!old || (rename && rename->subname) || pg::relation_name(relation) != (rename ? rename->newname : old->relname))
    return;
  for (const Oid view : catalog::constraints_reading(relation)) {
    if (view == relation) continue;
    pg::report(WARNING,
               {.sqlstate = "01000",
                .message = "constraint \"" + pg::relation_name(view) + "\" stays with " + pg::qualified_name(relation) +
                           ", which was \"" + old->relname + "\"",
                .hint = std::string("If another table takes the old name and should be checked, ") + how_to_move});
  }
}

void warn_of_new_names(Node* statement) {
  if (const auto* rename = reinterpret_cast<RenameStmt*>(statement); IsA(statement, RenameStmt)) {
    if (rename->renameType == OBJECT_SCHEMA) warn_of_renaming_schema(rename);
    if (rename->renameType == OBJECT_COLUMN) warn_of_taking_name(rename->relation, rename->newname);
  } else if (const auto* alter = reinterpret_cast<AlterTableStmt*>(statement); IsA(statement, AlterTableStmt)) {
    for (const AlterTableCmd* command : pg::items<AlterTableCmd>(alter->cmds)) {
      if (command->subtype == AT_AddColumn)
        warn_of_taking_name(alter->relation, castNode(ColumnDef, command->def)->colname);
    }
  }
}

void warn_of_unseen(Node* statement) {
  if (!are_event_triggers_off() || !IsTransactionState()) return;
  std::set<Oid> views = catalog::constraints_reading(find_replaced_view(statement));
  for (const RangeVar* name : relations_changed_by(statement)) {
    const Oid relation = pg::find_relation(name);
    views.merge(catalog::constraints_reading(relation));
    std::ranges::copy(catalog::constraints_on(relation), std::inserter(views, views.end()));
  }
  for (const Oid view : views) {
    const std::string name = pg::relation_name(view);
    pg::report(WARNING,
               {.sqlstate = "01000",
                .message = "constraint \"" + name + "\" does not follow this statement, because event_triggers is off",
                .hint = "Call icsimp.enable_constraint afterwards. Until then, a new child table is not checked.",
                .constraint = name});
  }
}

}  // namespace icsimp::commands
