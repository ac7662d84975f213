#include "reader/nodes/volatility.h"

#include "pg/catalog.h"
#include "pg/nodes.h"
#include "pg/settings.h"

extern "C" {
#include <catalog/pg_aggregate.h>
#include <catalog/pg_language.h>
#include <catalog/pg_proc.h>
#include <optimizer/optimizer.h>
#include <utils/ruleutils.h>
#include <utils/typcache.h>
}

namespace icsimp::reader {
namespace {

// What a result depends on besides its arguments, from the mildest to the worst.
enum class Dependence { nothing, clock_or_settings, statement, unknown, catalogs, session, anything };

bool starts_with_any(std::string_view name, std::initializer_list<std::string_view> prefixes) {
  return std::ranges::any_of(prefixes, [&](std::string_view prefix) { return name.starts_with(prefix); });
}

Dependence of_built_in(Oid function, std::string_view name) {
  if (function == F_STATEMENT_TIMESTAMP) return Dependence::statement;
  if (starts_with_any(name, {"pg_typeof", "pg_input_", "pg_collation_for", "regexp", "regr_"}))
    return Dependence::clock_or_settings;
  if (function == F_AGE_XID ||
      starts_with_any(
          name, {"current_", "session_user", "system_user", "getpgusername", "has_", "pg_has_role", "row_security",
                 "inet_client", "inet_server", "txid_", "pg_backend", "pg_current", "pg_trigger_depth", "mxid_"})) {
    return Dependence::session;
  }
  const bool reads_catalogs =
      starts_with_any(name, {"pg_", "reg", "to_reg", "acl", "format_type", "oidvectortypes", "version"}) ||
      name.ends_with("_description") || name.find("_to_xml") != std::string_view::npos;
  return reads_catalogs ? Dependence::catalogs : Dependence::clock_or_settings;
}

const char* remedy_for(Dependence dependence) {
  switch (dependence) {
    case Dependence::statement:
      return "Use now(), which is the same throughout a transaction.";
    case Dependence::unknown:
      return "If it reads a table, move its query into the rule. If it depends only on its arguments, call it from a "
             "function that you declare IMMUTABLE.";
    case Dependence::catalogs:
      return "Store its result in a column, and test that.";
    case Dependence::session:
      return "Store the value in a column whose default is this expression, and test that column.";
    case Dependence::anything:
      return "For the time, use now(). For anything else, store the value in a column whose default is this "
             "expression.";
    default:
      return "";
  }
}

struct Findings {
  Node* current = nullptr;
  Node* culprit = nullptr;
  Oid function = InvalidOid;
  Dependence dependence = Dependence::nothing;
  bool in_aggregate = false;
  bool calls_user_code = false;
  bool reads_definitions = false;
  bool reads_settings = false;

  void note(Dependence found, Oid in) {
    if (found <= dependence) return;
    culprit = current;
    function = in;
    dependence = found;
  }
};

bool note_function(Oid function, void* context) {
  auto* findings = static_cast<Findings*>(context);
  HeapTuple tuple = SearchSysCache1(PROCOID, ObjectIdGetDatum(function));
  if (!tuple) return false;
  const char volatility = pg::form_of<FormData_pg_proc>(tuple).provolatile;
  const Oid language = pg::form_of<FormData_pg_proc>(tuple).prolang;
  const bool is_aggregate = pg::form_of<FormData_pg_proc>(tuple).prokind == PROKIND_AGGREGATE;
  ReleaseSysCache(tuple);

  const bool is_users = function >= FirstNormalObjectId;
  if (is_users && language != ClanguageId && language != INTERNALlanguageId) findings->calls_user_code = true;
  if (runs_given_query(function)) findings->calls_user_code = true;
  if (volatility == PROVOLATILE_VOLATILE) findings->note(Dependence::anything, function);
  if (volatility == PROVOLATILE_STABLE)
    findings->note(is_users ? Dependence::unknown : of_built_in(function, get_func_name(function)), function);
  // CREATE AGGREGATE marks every aggregate IMMUTABLE, whatever it calls.
  if (is_users && is_aggregate && (tuple = SearchSysCache1(AGGFNOID, ObjectIdGetDatum(function)))) {
    const Oid transition = pg::form_of<FormData_pg_aggregate>(tuple).aggtransfn;
    const Oid final = pg::form_of<FormData_pg_aggregate>(tuple).aggfinalfn;
    ReleaseSysCache(tuple);
    const Oid before = findings->function;
    note_function(transition, context);
    note_function(final, context);
    findings->in_aggregate = findings->in_aggregate || findings->function != before;
  }
  return false;
}

// Such as AT TIME ZONE, whose abbreviations are a setting.
bool takes_zone_name(const FuncExpr* function) {
  bool has_text = false;
  bool has_zone = function->funcresulttype == TIMESTAMPTZOID;
  for (int i = 0; i < list_length(function->args); ++i) {
    const Oid type = exprType(static_cast<Node*>(list_nth(function->args, i)));
    has_text |= type == TEXTOID;
    has_zone |= type == TIMESTAMPTZOID || type == TIMETZOID;
  }
  return has_text && has_zone;
}

bool holds_domain(Oid type) {
  if (type < FirstNormalObjectId) return false;
  check_stack_depth();
  if (get_typtype(type) == TYPTYPE_DOMAIN) return true;
  if (!type_is_rowtype(type))
    return holds_domain(get_element_type(type)) || holds_domain(get_range_subtype(type)) ||
           holds_domain(get_multirange_range(type));
  TupleDesc fields = lookup_rowtype_tupdesc_copy(type, -1);
  for (int i = 0; i < fields->natts; ++i) {
    if (holds_domain(TupleDescAttr(fields, i)->atttypid)) return true;
  }
  return false;
}

bool inspect(Node* node, Findings* findings) {
  if (!node) return false;
  findings->current = node;
  check_functions_in_node(node, note_function, findings);
  if (IsA(node, SQLValueFunction))
    findings->note(exprType(node) == NAMEOID ? Dependence::session : Dependence::clock_or_settings, InvalidOid);
  // XML holds intervals and money as the settings print them.
  findings->reads_settings |= IsA(node, XmlExpr) || (IsA(node, FuncExpr) && takes_zone_name(castNode(FuncExpr, node)));
  // Whatever makes a value from text also runs the checks of the domains in it.
  if (IsA(node, CoerceToDomain) || ((IsA(node, CoerceViaIO) || IsA(node, FuncExpr)) && holds_domain(exprType(node))))
    findings->calls_user_code = true;
  if (IsA(node, Const) || IsA(node, Param) || IsA(node, FuncExpr) || IsA(node, RowExpr) || IsA(node, FieldSelect)) {
    const Oid type = exprType(node);
    const Oid element = get_base_element_type(type);
    findings->reads_definitions |=
        type == REGCONFIGOID || type == REGDICTIONARYOID || type_is_rowtype(OidIsValid(element) ? element : type);
  }
  return expression_tree_walker(node, pg::callback(inspect), findings);
}

// As the user wrote it: operators and casts have functions with internal names.
std::string describe(Node* culprit, Oid function) {
  if (IsA(culprit, SQLValueFunction)) return pg::call(deparse_expression, culprit, nullptr, false, false);
  if (IsA(culprit, OpExpr)) return std::string("operator ") + pg::call(get_opname, castNode(OpExpr, culprit)->opno);
  const CoercionForm form = IsA(culprit, FuncExpr) ? castNode(FuncExpr, culprit)->funcformat : COERCE_EXPLICIT_CALL;
  if (IsA(culprit, CoerceViaIO) || form == COERCE_EXPLICIT_CAST || form == COERCE_IMPLICIT_CAST) {
    return std::string("the cast to ") + pg::call(format_type_be, pg::call(exprType, culprit));
  }
  return std::string("function ") + pg::call(get_func_name, function);
}

}  // namespace

bool runs_given_query(Oid function) {
  if (function >= FirstNormalObjectId) return false;
  const char* name = get_func_name(function);
  return name && (strstr(name, "_to_xml") || strcmp(name, "ts_stat") == 0 || function == F_TS_REWRITE_TSQUERY_TEXT);
}

std::optional<std::size_t> offset_of(int location) {
  return location < 0 ? std::nullopt : std::optional(static_cast<std::size_t>(location));
}

Volatility volatility_of(Node* expr) {
  Findings findings;
  pg::call(inspect, expr, &findings);
  Volatility result{.instability = nullptr,
                    .calls_user_code = findings.calls_user_code,
                    .reads_settings = findings.reads_settings,
                    .may_be_redefined = findings.calls_user_code || findings.reads_definitions};
  const Findings written = findings;
  if (findings.culprit && !findings.in_aggregate) {
    // As for an index expression, what counts is what is left once functions are inlined.
    findings = {};
    pg::with_hidden_search_path(
        [&] { pg::call([&] { inspect(pg::as_node(expression_planner(reinterpret_cast<Expr*>(expr))), &findings); }); });
  }
  if (!findings.culprit) return result;
  const int location = pg::call(exprLocation, written.culprit);
  result.instability = std::make_shared<const logic::Instability>(logic::Instability{
      describe(findings.culprit, findings.function), offset_of(location), remedy_for(findings.dependence)});
  result.is_volatile = findings.dependence == Dependence::anything;
  return result;
}

}  // namespace icsimp::reader
