#include "reader/function_bodies.h"

#include "pg/catalog.h"
#include "pg/nodes.h"
#include "pg/settings.h"
#include "pg/sql.h"
#include "pg/subtransaction.h"
#include "reader/nodes/volatility.h"
#include "syntax/function_body.h"

extern "C" {
#include <catalog/pg_aggregate.h>
#include <catalog/pg_collation.h>
#include <catalog/pg_constraint.h>
#include <catalog/pg_language.h>
#include <catalog/pg_proc.h>
#include <commands/proclang.h>
#include <executor/functions.h>
#include <executor/spi.h>
#include <parser/analyze.h>
#include <tcop/tcopprot.h>
#include <utils/guc.h>
#include <utils/varlena.h>
}

namespace icsimp::reader {
namespace {

using pg::call;

// What one tree mentions. Plain lists, since the server's walker may jump out.
struct Mentions {
  List* functions = NIL;
  List* calls = NIL;  // by function
  List* tables = NIL;
  List* other_relations = NIL;
  List* types = NIL;
  List* text_search = NIL;
  List* domains = NIL;  // that something is cast to
  Node* current = nullptr;
};

bool note_call(Oid function, void* context) {
  auto* mentions = static_cast<Mentions*>(context);
  if (function < FirstNormalObjectId && !runs_given_query(function)) return false;
  mentions->functions = lappend_oid(mentions->functions, function);
  mentions->calls = lappend(mentions->calls, mentions->current);
  return false;
}

void note_constant(const Const* value, Mentions* mentions) {
  if (value->constisnull) return;
  if (value->consttype == REGCLASSOID)
    mentions->other_relations = lappend_oid(mentions->other_relations, DatumGetObjectId(value->constvalue));
  if (value->consttype == REGCONFIGOID || value->consttype == REGDICTIONARYOID)
    mentions->text_search = lappend_oid(mentions->text_search, DatumGetObjectId(value->constvalue));
}

bool collect(Node* node, Mentions* mentions) {
  if (!node) return false;
  switch (nodeTag(node)) {
    case T_Query:
      return query_tree_walker(castNode(Query, node), pg::callback(collect), mentions, QTW_EXAMINE_RTES_BEFORE);
    case T_RangeTblEntry:
      if (castNode(RangeTblEntry, node)->rtekind == RTE_RELATION)
        mentions->tables = lappend_oid(mentions->tables, castNode(RangeTblEntry, node)->relid);
      return false;
    case T_Const:
      note_constant(castNode(Const, node), mentions);
      [[fallthrough]];
    case T_Var:
    case T_FuncExpr:
    case T_RowExpr:
    case T_ArrayExpr:
    case T_RelabelType:
    case T_CoerceViaIO:
    case T_ArrayCoerceExpr:
    case T_CoerceToDomain:
      mentions->types = list_append_unique_oid(mentions->types, exprType(node));
      break;
    default:
      break;
  }
  if (IsA(node, CoerceToDomain)) mentions->domains = list_append_unique_oid(mentions->domains, exprType(node));
  mentions->current = node;
  check_functions_in_node(node, note_call, mentions);
  return expression_tree_walker(node, pg::callback(collect), mentions);
}

void collect_checks(Oid domain, Mentions& mentions) {
  pg::scan_catalog(ConstraintRelationId, ConstraintTypidIndexId, {{Anum_pg_constraint_contypid, domain}},
                   [&](HeapTuple row, TupleDesc layout) {
                     call([&] {
                       bool is_null = false;
                       const Datum check = SPI_getbinval(row, layout, Anum_pg_constraint_conbin, &is_null);
                       if (!is_null) collect(static_cast<Node*>(stringToNode(TextDatumGetCString(check))), &mentions);
                     });
                   });
}

Mentions mentions_in(Node* tree) {
  Mentions mentions;
  call(collect, tree, &mentions);
  for (int i = 0; i < list_length(mentions.domains); ++i) collect_checks(list_nth_oid(mentions.domains, i), mentions);
  return mentions;
}

// A function's row in the catalog.
class Function {
 public:
  explicit Function(Oid id) : row_(call([&] { return SearchSysCacheCopy1(PROCOID, ObjectIdGetDatum(id)); })) {}

  [[nodiscard]] bool exists() const { return row_ != nullptr; }
  [[nodiscard]] const FormData_pg_proc& form() const { return pg::form_of<FormData_pg_proc>(row_); }
  [[nodiscard]] const char* string_in(AttrNumber column) const {
    const pg::Value value = get(column);
    return value ? call([&] { return TextDatumGetCString(*value); }) : nullptr;
  }

  // The statements of a SQL function. `use` settles the types of polymorphic arguments.
  [[nodiscard]] Node* analyse(Node* use) const {
    if (const char* stored = string_in(Anum_pg_proc_prosqlbody)) return static_cast<Node*>(call(stringToNode, stored));
    const char* source = string_in(Anum_pg_proc_prosrc);
    return call([&] {
      SQLFunctionParseInfoPtr arguments = prepare_sql_fn_parse_info(row_, use, DEFAULT_COLLATION_OID);
      const List* statements = pg_parse_query(source);
      List* queries = NIL;
      for (int i = 0; i < list_length(statements); ++i) {
        queries = lappend(
            queries, parse_analyze_withcb(list_nth_node(RawStmt, statements, i), source,
                                          reinterpret_cast<ParserSetupHook>(sql_fn_parser_setup), arguments, nullptr));
      }
      return pg::as_node(queries);
    });
  }

  void with_own_settings(const std::function<void()>& action) const {
    pg::with_settings({}, [&] {
      if (const pg::Value settings = get(Anum_pg_proc_proconfig)) {
        call([&] { ProcessGUCArray(DatumGetArrayTypeP(*settings), PGC_USERSET, PGC_S_SESSION, GUC_ACTION_SAVE); });
      }
      action();
    });
  }

 private:
  [[nodiscard]] pg::Value get(AttrNumber column) const {
    bool is_null = false;
    const Datum value = call(SysCacheGetAttr, PROCOID, row_, column, &is_null);
    return is_null ? pg::Value() : value;
  }

  HeapTuple row_;
};

List* parse_name(const std::string& written) {
  const Datum name = pg::text_value(written);
  return call([&] { return textToQualifiedNameList(DatumGetTextPP(name)); });
}

class BodyReader {
 public:
  explicit BodyReader(bool reads_all_languages) : reads_all_languages_(reads_all_languages) {}

  BodyContents read(Query* query) {
    const Mentions mentions = mentions_in(pg::as_node(query));
    note_definitions(mentions);
    for (int i = 0; i < list_length(mentions.functions); ++i) {
      called_ = list_nth_oid(mentions.functions, i);
      visit(called_, static_cast<Node*>(list_nth(mentions.calls, i)));
    }
    return std::move(contents_);
  }

 private:
  void note_definitions(const Mentions& mentions) {
    for (const Oid type : pg::oids(mentions.types)) contents_.types.insert(type);
    for (const Oid object : pg::oids(mentions.text_search)) contents_.text_search.insert(object);
  }

  void visit(Oid id, Node* use) {
    if (call(runs_given_query, id)) contents_.readers.push_back({called_, id, InvalidOid, false});
    if (id < FirstNormalObjectId || !contents_.functions.insert(id).second) return;
    call(check_stack_depth);
    const Function function(id);
    if (!function.exists()) return;
    if (function.form().prokind == PROKIND_AGGREGATE) return visit_aggregate(id);
    if (const char* defaults = function.string_in(Anum_pg_proc_proargdefaults))
      visit_tree(id, static_cast<Node*>(call(stringToNode, defaults)));
    const Oid language = function.form().prolang;
    if (language == ClanguageId || language == INTERNALlanguageId) return;
    const auto visit_body = [&] { contents_.calls[id] = visit_tree(id, function.analyse(use)); };
    if (language == SQLlanguageId && succeeds(function, visit_body)) return;
    if (!reads_all_languages_) return;
    const bool is_sql_like = language == SQLlanguageId || language == call(get_language_oid, "plpgsql", true);
    if (is_sql_like && succeeds(function, [&] { visit_text(id, function.string_in(Anum_pg_proc_prosrc)); })) return;
    contents_.readers.push_back({called_, id, InvalidOid, false});
  }

  // A body may name what does not exist yet, or what only its own run can resolve.
  static bool succeeds(const Function& function, const std::function<void()>& action) {
    return !pg::in_subtransaction(pg::Outcome::keep, [&] { function.with_own_settings(action); });
  }

  void visit_aggregate(Oid id) {
    HeapTuple tuple = call(SearchSysCacheCopy, AGGFNOID, ObjectIdGetDatum(id), 0, 0, 0);
    if (!tuple) return;
    const auto& row = pg::form_of<FormData_pg_aggregate>(tuple);
    for (const Oid part : {row.aggtransfn, row.aggfinalfn, row.aggmtransfn, row.aggminvtransfn, row.aggmfinalfn})
      visit(part, nullptr);
  }

  // Returns how many calls the body stands for, with its own.
  double visit_tree(Oid id, Node* body) {
    const Mentions mentions = mentions_in(body);
    for (const Oid table : pg::oids(mentions.tables)) {
      contents_.relations.insert(table);
      contents_.readers.push_back({called_, id, table, true});
    }
    for (const Oid relation : pg::oids(mentions.other_relations)) contents_.relations.insert(relation);
    note_definitions(mentions);
    double calls = 1;
    for (int i = 0; i < list_length(mentions.functions); ++i) {
      const Oid callee = list_nth_oid(mentions.functions, i);
      visit(callee, static_cast<Node*>(list_nth(mentions.calls, i)));
      if (const auto inner = contents_.calls.find(callee); inner != contents_.calls.end()) calls += inner->second;
    }
    return calls;
  }

  void visit_text(Oid id, const char* body) {
    const syntax::BodyNames names = syntax::names_in_body(body);
    if (names.builds_queries) contents_.readers.push_back({called_, id, InvalidOid, false});
    for (const std::string& source : names.sources) {
      List* name = parse_name(source);
      const Oid table = list_length(name) > 2 ? InvalidOid : pg::find_relation(call(makeRangeVarFromNameList, name));
      if (OidIsValid(table)) contents_.readers.push_back({called_, id, table, false});
    }
    for (const std::string& callee : names.calls) {
      for (const Oid overload : functions_named(parse_name(callee))) visit(overload, nullptr);
    }
  }

  bool reads_all_languages_;
  Oid called_ = InvalidOid;
  BodyContents contents_;
};

}  // namespace

BodyContents read_sql_bodies(Query* query) { return BodyReader(false).read(query); }

BodyContents read_all_bodies(Query* query) { return BodyReader(true).read(query); }

void require_few_nested_calls(Query* query) {
  constexpr int max_nested_calls = 10000;
  if (mentions_in(pg::as_node(query)).functions == NIL) return;
  BodyContents contents;
  pg::with_hidden_search_path([&] { contents = read_sql_bodies(query); });
  for (const auto& [function, calls] : contents.calls) {
    if (calls <= max_nested_calls) continue;
    throw UserError(sqlstate::statement_too_complex,
                    std::string("function ") + call(get_func_name, function) + " stands for more than " +
                        std::to_string(max_nested_calls) + " calls of SQL functions",
                    "The planner puts a copy of the body in the place of each. Write one of them in PL/pgSQL.");
  }
}

int location_of_call(Query* query, Oid function) {
  const Mentions mentions = mentions_in(pg::as_node(query));
  for (int i = 0; i < list_length(mentions.functions); ++i) {
    if (list_nth_oid(mentions.functions, i) == function)
      return call(exprLocation, static_cast<Node*>(list_nth(mentions.calls, i)));
  }
  return -1;
}

std::vector<Oid> functions_named(List* name) {
  std::vector<Oid> found;
  if (list_length(name) > 2) return found;
  FuncCandidateList candidate = call(FuncnameGetCandidates, name, -1, NIL, false, false, false, true);
  for (; candidate; candidate = candidate->next) found.push_back(candidate->oid);
  return found;
}

}  // namespace icsimp::reader
