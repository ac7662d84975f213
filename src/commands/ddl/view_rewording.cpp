#include "commands/ddl/view_rewording.h"

#include "catalog/alter_view.h"
#include "catalog/dependencies.h"
#include "commands/declare/declare.h"
#include "logic/emit/print_sql.h"
#include "logic/normalise/prune.h"
#include "pg/catalog.h"
#include "pg/nodes.h"
#include "pg/settings.h"
#include "pg/subtransaction.h"
#include "pg/views.h"

extern "C" {
#include <parser/parse_type.h>
#include <parser/parser.h>
#include <parser/parsetree.h>
#include <utils/ruleutils.h>
}

namespace icsimp::commands {
namespace {

using pg::as_node;
using pg::call;

std::string to_text(Query* query) {
  std::string sql;
  pg::with_plain_syntax([&] { sql = call(pg_get_querydef, query, false); });
  return sql;
}

bool holds_true(const std::function<bool()>& test) {
  bool result = false;
  return !pg::in_subtransaction(pg::Outcome::undo, [&] { result = test(); }) && result;
}

// Columns that are only shown

struct Blanking {
  const std::set<catalog::TableColumn>* columns;
  bool keeps_types;
  List* levels = NIL;  // the range tables in scope, innermost first
};

// Marks the constants that stand for a column.
constexpr int blanked = -2;

Node* blank(Node* node, Blanking* blanking) {
  if (!node) return nullptr;
  if (IsA(node, Query)) {
    blanking->levels = lcons(castNode(Query, node)->rtable, blanking->levels);
    Query* query = query_tree_mutator(castNode(Query, node), pg::callback(blank), blanking, QTW_IGNORE_JOINALIASES);
    blanking->levels = list_delete_first(blanking->levels);
    return as_node(query);
  }
  if (!IsA(node, Var)) return expression_tree_mutator(node, pg::callback(blank), blanking);
  const auto* var = castNode(Var, node);
  const auto* tables = static_cast<List*>(list_nth(blanking->levels, static_cast<int>(var->varlevelsup)));
  const RangeTblEntry* entry = rt_fetch(var->varno, tables);
  if (entry->rtekind != RTE_RELATION || !blanking->columns->contains({entry->relid, var->varattno})) return node;
  Const* null = blanking->keeps_types ? makeNullConst(var->vartype, var->vartypmod, var->varcollid)
                                      : makeNullConst(TEXTOID, -1, get_typcollation(TEXTOID));
  null->location = blanked;
  return as_node(null);
}

bool has_blank(Node* node, void* context) {
  if (!node || IsA(node, Query)) return false;
  if (IsA(node, Const)) return castNode(Const, node)->location == blanked;
  return expression_tree_walker(node, pg::callback(has_blank), context);
}

void add_selects(Query* query, Node* part, std::vector<Query*>& selects) {
  if (!part) return selects.push_back(query);
  if (IsA(part, RangeTblRef)) {
    Query* branch = rt_fetch(castNode(RangeTblRef, part)->rtindex, query->rtable)->subquery;
    return add_selects(branch, branch->setOperations, selects);
  }
  add_selects(query, castNode(SetOperationStmt, part)->larg, selects);
  add_selects(query, castNode(SetOperationStmt, part)->rarg, selects);
}

// An output goes if it shows one of the columns in each branch of a union.
std::vector<std::string> remove_outputs(Query* query, const std::set<catalog::TableColumn>& columns,
                                        std::vector<std::string> names) {
  std::vector<Query*> selects;
  add_selects(query, query->setOperations, selects);
  for (int position = static_cast<int>(names.size()) - 1; position >= 0; --position) {
    const auto target_in = [&](const Query* select) {
      return list_nth_node(TargetEntry, select->targetList, position);
    };
    const bool shows_column = std::ranges::all_of(selects, [&](const Query* select) {
      const TargetEntry* target = target_in(select);
      return columns.contains({target->resorigtbl, target->resorigcol}) ||
             call(has_blank, as_node(target->expr), nullptr);
    });
    if (!shows_column) continue;
    for (const Query* select : selects) target_in(select)->resjunk = true;
    names.erase(names.begin() + position);
  }
  // The order of a view is only for show, and its keys may have gone.
  if (!query->hasDistinctOn && (query->setOperations || query->distinctClause != NIL)) query->sortClause = NIL;
  return names;
}

Query* analyse_plain(const catalog::Rule& rule, const std::string& sql) {
  Query* query = nullptr;
  context::without_foreign_code(rule.owner,
                                [&] { pg::with_plain_syntax([&] { query = catalog::analyse_select(sql).query; }); });
  return query;
}

// What decides whether there is a violation.
std::string conditions_of(const catalog::Rule& rule, const std::string& sql) {
  std::string printed;
  for (const logic::Denial& denial :
       catalog::rule_of_query(analyse_plain(rule, sql), rule.declaration, rule.owner).denials) {
    logic::Query conditions = denial.cases;
    if (!denial.is_declared) conditions.outputs.clear();
    printed += logic::to_sql(logic::prune(std::move(conditions))) + ";";
  }
  return printed;
}

// Casts that the server added

Node* without_implicit_casts(Node* node, void* context) {
  if (!node) return nullptr;
  if (IsA(node, Query)) {
    return as_node(query_tree_mutator(castNode(Query, node), pg::callback(without_implicit_casts), context,
                                      QTW_IGNORE_JOINALIASES));
  }
  Node* core = strip_implicit_coercions(node);
  if (core != node) return without_implicit_casts(core, context);
  return expression_tree_mutator(node, pg::callback(without_implicit_casts), context);
}

// The server keeps no cast of a value to the type that it has, so only a definition's text shows one.
bool casts_to_any(Node* node, const std::set<Oid>* types) {
  if (!node) return false;
  if (const auto* cast = reinterpret_cast<TypeCast*>(node);
      IsA(node, TypeCast) && !IsA(cast->arg, A_Const) &&
      types->contains(LookupTypeNameOid(nullptr, cast->typeName, true))) {
    return true;
  }
  return raw_expression_tree_walker(node, pg::callback(casts_to_any), const_cast<std::set<Oid>*>(types));
}

bool may_lose_a_cast(const catalog::Rule& rule, const std::set<catalog::TableColumn>& changing) {
  std::set<Oid> types;
  for (const catalog::TableColumn column : changing) types.insert(call(get_atttype, column.table, column.number));
  bool found = false;
  const std::optional<pg::Error> error = pg::in_subtransaction(pg::Outcome::undo, [&] {
    as_declared(rule, [&] {
      const std::string sql = translate(rule.declaration.definition).select.text();
      const List* statements = call(raw_parser, sql.c_str(), RAW_PARSE_DEFAULT);
      found = call(casts_to_any, linitial_node(RawStmt, statements)->stmt, &types);
    });
  });
  // A denial cannot be translated once its tables have other names.
  return error ? rule.declaration.definition.find("::") != std::string::npos : found;
}

// The definition

// Without the columns that its * has gained, which whoever may read the view was never meant to see.
std::string definition_showing(const std::string& definition, const std::vector<std::string>& names) {
  const catalog::AnalysedSelect select = catalog::analyse_select(translate(definition).select.text());
  const std::vector<std::string> shown = catalog::distinct_names(select.query);
  if (shown.size() == names.size()) return select.sql;
  std::vector<Query*> selects;
  add_selects(select.query, select.query->setOperations, selects);
  for (std::size_t position = 0; position < shown.size(); ++position) {
    if (std::ranges::count(names, shown[position]) > 0) continue;
    for (const Query* each : selects) pg::items<TargetEntry>(each->targetList).at(position)->resjunk = true;
  }
  return to_text(select.query);
}

// What a query decides and shows. It is printed and read again first, because that changes the form of some casts.
std::string meaning_of(const catalog::Rule& rule, Query* query) {
  const std::string sql = to_text(analyse_plain(rule, to_text(query)));
  std::string meaning = conditions_of(rule, sql);
  for (const TargetEntry* target : pg::visible_targets(analyse_plain(rule, sql)))
    meaning += std::to_string(target->resorigtbl) + "." + std::to_string(target->resorigcol) + ",";
  return meaning;
}

}  // namespace

void as_declared(const catalog::Rule& rule, const std::function<void()>& action) {
  context::without_foreign_code(rule.owner, [&] {
    pg::with_plain_syntax([&] { pg::with_settings({{"search_path", rule.declaration.search_path.c_str()}}, action); });
  });
}

void stop_showing(const catalog::Rule& rule, const std::set<catalog::TableColumn>& columns) {
  const std::string conditions = conditions_of(rule, to_text(pg::query_of_view(rule.view)));
  const std::optional<std::string> user = catalog::user_of_columns(rule.view);
  const std::vector<std::string> old_names = pg::column_names(rule.view);
  // A NULL of the column's own type would keep that type from being dropped, so text is tried first.
  for (const bool keeps_types : {false, true}) {
    if (user && !keeps_types) continue;
    Blanking blanking{&columns, keeps_types};
    auto* query = castNode(Query, call(blank, as_node(pg::query_of_view(rule.view)), &blanking));
    const std::vector<std::string> names = user ? old_names : remove_outputs(query, columns, old_names);
    std::string sql;
    if (!holds_true([&] { return conditions_of(rule, sql = to_text(query)) == conditions; })) continue;
    context::without_foreign_code(rule.owner,
                                  [&] { catalog::replace_view_query(rule.view, analyse_plain(rule, sql), names); });
    if (user) {
      pg::report(WARNING, {.sqlstate = "01000",
                           .message = "constraint \"" + rule.name + "\" shows NULL in place of a dropped column",
                           .detail = "Its view keeps all its columns, because " + *user + " depends on them."});
    }
    return;
  }
}

std::vector<Spelling> spellings_of(const catalog::Rule& rule, const std::set<catalog::TableColumn>& changing) {
  const std::string meaning = meaning_of(rule, pg::query_of_view(rule.view));
  std::vector<Spelling> spellings;
  const auto offer = [&](Spelling spelling) {
    const bool means_the_same = holds_true([&] {
      Query* query = nullptr;
      as_declared(rule, [&] { query = catalog::analyse_select(spelling.write()).query; });
      return meaning_of(rule, query) == meaning;
    });
    if (means_the_same) spellings.push_back(std::move(spelling));
  };
  const auto fixed = [](std::string sql) { return [sql = std::move(sql)] { return sql; }; };
  // The definition still holds unless something was renamed.
  offer({[definition = rule.declaration.definition, names = pg::column_names(rule.view)] {
    return definition_showing(definition, names);
  }});
  offer({fixed(to_text(castNode(Query, call(without_implicit_casts, as_node(pg::query_of_view(rule.view)), nullptr)))),
         may_lose_a_cast(rule, changing) ? "may have lost a cast to the old type" : ""});
  spellings.push_back(
      {fixed(to_text(pg::query_of_view(rule.view))), "now casts values of the new type to fit its query"});
  return spellings;
}

}  // namespace icsimp::commands
