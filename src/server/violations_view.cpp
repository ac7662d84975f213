#include "server/violations_view.h"

#include "logic/print_sql.h"
#include "logic/prune.h"
#include "pg/catalog.h"
#include "pg/nodes.h"
#include "pg/settings.h"
#include "pg/sql.h"
#include "server/reader.h"

extern "C" {
#include <catalog/dependency.h>
#include <commands/comment.h>
#include <commands/defrem.h>
#include <commands/tablecmds.h>
#include <commands/view.h>
#include <parser/analyze.h>
#include <parser/parser.h>
}

namespace icsimp::server {
namespace {

using pg::call;

std::vector<TargetEntry*> columns_of(const Query* query) {
  std::vector<TargetEntry*> targets = pg::items<TargetEntry>(query->targetList);
  std::erase_if(targets, [](const TargetEntry* target) { return target->resjunk; });
  return targets;
}

std::vector<std::string> distinct_names(const Query* query) {
  std::set<std::string> given;
  for (const TargetEntry* target : columns_of(query)) given.insert(target->resname);
  std::set<std::string> taken;
  std::vector<std::string> names;
  for (const TargetEntry* target : columns_of(query)) {
    std::string name = target->resname;
    for (int number = 2; taken.contains(name) || (name != target->resname && given.contains(name)); ++number) {
      name = call(makeObjectName, target->resname, nullptr, std::to_string(number).c_str());
    }
    taken.insert(name);
    names.push_back(name);
  }
  return names;
}

bool is_anonymous_row(Oid type) { return type == RECORDOID || type == RECORDARRAYOID; }

// Some queries cannot be a view as they are written: a view has no anonymous rows, and its dump would lose an
// operator that was found through the search path. Those are stored in our own words.
std::optional<std::string> storable_form(const AnalysedSelect& select) {
  std::optional<std::string> sql;
  pg::with_plain_syntax([&] {
    SchemaReader schema;
    Reader reader(schema, {.as_written = true});
    logic::Query query = reader.read_query(select.query);
    bool differs = reader.depends_on_search_path();
    for (logic::Output& output : query.outputs) {
      if (!is_anonymous_row(output.value->type->id) || query.form != logic::Form::select || query.distinct) continue;
      output.value = logic::cast(output.value, logic::text_type());
      differs = true;
    }
    if (differs) sql = logic::to_sql(logic::prune(std::move(query)));
  });
  return sql;
}

bool can_replace(Oid view, const Query* query, const std::vector<std::string>& names) {
  const pg::OpenRelation old(view, AccessExclusiveLock);
  const std::vector<TargetEntry*> targets = columns_of(query);
  for (int i = 0; i < old->rd_att->natts; ++i) {
    const auto position = static_cast<std::size_t>(i);
    if (position >= targets.size()) return false;
    const FormData_pg_attribute* column = TupleDescAttr(old->rd_att, i);
    const Node* value = pg::as_node(targets[position]->expr);
    if (names[position] != NameStr(column->attname) || call(exprType, value) != column->atttypid ||
        call(exprTypmod, value) != column->atttypmod || call(exprCollation, value) != column->attcollation) {
      return false;
    }
  }
  return true;
}

Oid create_view(RangeVar* name, const AnalysedSelect& select, const std::vector<std::string>& names, bool replace) {
  return call([&] {
    ViewStmt* statement = makeNode(ViewStmt);
    statement->view = name;
    statement->query = static_cast<Node*>(copyObjectImpl(select.statement->stmt));
    statement->replace = replace;
    for (const std::string& column : names)
      statement->aliases = lappend(statement->aliases, makeString(pstrdup(column.c_str())));
    const Oid view = DefineView(statement, select.sql.c_str(), 0, 0).objectId;
    CommandCounterIncrement();
    return view;
  });
}

std::vector<std::string> grants_on(Oid view) {
  std::vector<std::string> grants;
  pg::with_plain_syntax([&] {
    pg::run_query(
        "SELECT format('GRANT %s ON %s TO %s%s', privilege_type, oid::regclass, "
        "CASE grantee WHEN 0 THEN 'PUBLIC' ELSE grantee::regrole::text END, "
        "CASE WHEN is_grantable THEN ' WITH GRANT OPTION' END) "
        "FROM pg_class, aclexplode(relacl) WHERE grantee <> relowner AND oid = " +
            std::to_string(view),
        [&](const std::vector<pg::Value>& row) {
          grants.emplace_back(call([&] { return TextDatumGetCString(*row[0]); }));
        });
  });
  return grants;
}

Oid store_view(RangeVar* name, const AnalysedSelect& select, const std::vector<std::string>& names, Oid existing) {
  if (!OidIsValid(existing) || can_replace(existing, select.query, names))
    return create_view(name, select, names, OidIsValid(existing));

  const Oid owner = pg::owner_of(existing);
  const std::vector<std::string> grants = grants_on(existing);
  const char* comment = call(GetComment, existing, RelationRelationId, 0);
  const ObjectAddress address{RelationRelationId, existing, 0};
  call(performDeletion, &address, DROP_RESTRICT, 0);
  call(CommandCounterIncrement);
  const Oid view = create_view(name, select, names, false);
  call(ATExecChangeOwner, view, owner, true, AccessExclusiveLock);
  call(CommandCounterIncrement);
  if (comment) call(CreateComments, view, RelationRelationId, 0, comment);
  for (const std::string& grant : grants) pg::run_statement(grant);
  return view;
}

}  // namespace

AnalysedSelect analyse_select(const std::string& sql) {
  AnalysedSelect select{sql};
  const std::vector<RawStmt*> statements = pg::items<RawStmt>(call(raw_parser, sql.c_str(), RAW_PARSE_DEFAULT));
  if (statements.size() != 1)
    throw UserError(sqlstate::syntax_error, "a definition must be exactly one statement", "", 0);
  select.statement = statements[0];
  if (IsA(select.statement->stmt, SelectStmt)) {
    select.query = call(parse_analyze_fixedparams, pg::copy(select.statement), sql.c_str(), nullptr, 0, nullptr);
  }
  if (!select.query || select.query->commandType != CMD_SELECT) {
    throw UserError(sqlstate::invalid_object_definition, "a constraint must be a query that only reads",
                    "Write a SELECT whose rows are the violations, a CHECK (...), or a denial that starts with <-.", 0);
  }
  return select;
}

Oid define_view(RangeVar* name, const AnalysedSelect& select, Oid existing) {
  const std::vector<std::string> names = distinct_names(select.query);
  const std::optional<std::string> reworded = storable_form(select);
  if (!reworded) return store_view(name, select, names, existing);

  if (!name->schemaname)
    name->schemaname = call([&] { return get_namespace_name(RangeVarGetCreationNamespace(name)); });
  Oid view = InvalidOid;
  pg::with_plain_syntax([&] { view = store_view(name, analyse_select(*reworded), names, existing); });
  return view;
}

}  // namespace icsimp::server
