#include "catalog/circumstances.h"

#include "pg/nodes.h"
#include "pg/settings.h"
#include "pg/sql.h"

extern "C" {
#include <utils/formatting.h>
#include <utils/guc_tables.h>
}

namespace icsimp::catalog {
namespace {

using pg::call;

Node* parameter_for(Circumstance circumstance, Oid type, int location) {
  return pg::as_node(pg::make_parameter(1 + static_cast<int>(circumstance), type, -1, InvalidOid, location));
}

Node* call_of(Oid function, Oid type, List* args) {
  return pg::as_node(makeFuncExpr(function, type, args, get_typcollation(type), InvalidOid, COERCE_EXPLICIT_CALL));
}

// Once a custom setting has been set, current_setting(name, true) can never be NULL again.
Node* null_unless_known(FuncExpr* lookup) {
  const auto* name = static_cast<const Const*>(linitial(lookup->args));
  const char* given = IsA(name, Const) && !name->constisnull ? TextDatumGetCString(name->constvalue) : "";
  if (!strchr(given, '.')) return pg::as_node(lookup);
  const int length = static_cast<int>(strlen(given));
  char* entry = psprintf(" %s", asc_tolower(given, static_cast<std::size_t>(length)));
  entry[0] = '\0';
  Const* wanted = makeConst(BYTEAOID, -1, InvalidOid, -1, PointerGetDatum(cstring_to_text_with_len(entry, length + 2)),
                            false, false);
  Node* place = call_of(F_POSITION_BYTEA_BYTEA, INT4OID,
                        lappend(lappend(NIL, parameter_for(Circumstance::settings, BYTEAOID, -1)), wanted));
  CaseWhen* unknown = makeNode(CaseWhen);
  unknown->expr = makeBoolExpr(NOT_EXPR, lappend(NIL, call_of(F_BOOL_INT4, BOOLOID, lappend(NIL, place))), -1);
  unknown->result = &makeNullConst(TEXTOID, -1, lookup->funccollid)->xpr;
  CaseExpr* choice = makeNode(CaseExpr);
  choice->casetype = TEXTOID;
  choice->casecollid = lookup->funccollid;
  choice->args = lappend(NIL, unknown);
  choice->defresult = &lookup->xpr;
  choice->location = lookup->location;
  return pg::as_node(choice);
}

Node* replace_circumstances(Node* node, void* context) {
  if (!node) return nullptr;
  if (IsA(node, Query))
    return pg::as_node(query_tree_mutator(castNode(Query, node), pg::callback(replace_circumstances), context, 0));
  const Oid function = IsA(node, FuncExpr) ? castNode(FuncExpr, node)->funcid : InvalidOid;
  if (function == F_PG_TRIGGER_DEPTH) return parameter_for(Circumstance::trigger_depth, INT4OID, exprLocation(node));
  if (function == F_STATEMENT_TIMESTAMP)
    return parameter_for(Circumstance::statement_time, TIMESTAMPTZOID, exprLocation(node));
  if (IsA(node, SQLValueFunction) && castNode(SQLValueFunction, node)->op == SVFOP_SESSION_USER)
    return call_of(F_PG_GET_USERBYID, NAMEOID, lappend(NIL, parameter_for(Circumstance::session_user, OIDOID, -1)));
  Node* copy = expression_tree_mutator(node, pg::callback(replace_circumstances), context);
  return function == F_CURRENT_SETTING_TEXT_BOOL ? null_unless_known(castNode(FuncExpr, copy)) : copy;
}

std::string key_of(const config_generic* setting) {
  std::string name = setting->name;
  for (char& letter : name) letter = static_cast<char>(pg_ascii_tolower(static_cast<unsigned char>(letter)));
  return name;
}

std::map<std::string, std::string> present_custom_settings() {
  std::map<std::string, std::string> values;
  for (const config_generic* setting : pg::all_settings()) {
    if ((setting->flags & GUC_CUSTOM_PLACEHOLDER) == 0 && strcmp(setting->name, "application_name") != 0) continue;
    const char* value = *reinterpret_cast<const config_string*>(setting)->variable;
    values[key_of(setting)] = value ? value : "";
  }
  return values;
}

}  // namespace

std::vector<logic::Column> circumstance_columns(reader::SchemaReader& schema) {
  return {{"_trigger_depth", schema.type(INT4OID, InvalidOid)},
          {"_statement_time", schema.type(TIMESTAMPTZOID, InvalidOid)},
          {"_command", logic::oid_type()},
          {"_writer", logic::oid_type()},
          {"_session_user", logic::oid_type()},
          {"_settings", logic::bytea_type()},
          {"_has_old", logic::boolean_type()},
          {"_has_new", logic::boolean_type()}};
}

Query* with_circumstances_as_parameters(Query* query) {
  return castNode(Query, call(replace_circumstances, pg::as_node(query), nullptr));
}

// Names and values in turn, with a zero around each. The settings of extensions have only their names here.
Datum custom_settings() {
  std::map<std::string, std::string> values = present_custom_settings();
  for (const config_generic* setting : pg::all_settings()) {
    if (strchr(setting->name, '.')) values.try_emplace(key_of(setting));
  }
  std::string packed(1, '\0');
  for (const auto& [name, value] : values) packed += name + '\0' + value + '\0';
  return pg::text_value(packed);
}

void with_custom_settings(Datum settings, Oid writer, const std::function<void()>& action) {
  const bytea* packed = call([&] { return DatumGetByteaPP(settings); });
  // One that was first set later cannot be made unknown again.
  std::map<std::string, std::string> values = present_custom_settings();
  for (auto& [name, value] : values) value.clear();
  for (const char* name = VARDATA_ANY(packed) + 1; name < VARDATA_ANY(packed) + VARSIZE_ANY_EXHDR(packed);) {
    const char* value = name + strlen(name) + 1;
    if (values.contains(name)) values[name] = value;
    name = value + strlen(value) + 1;
  }
  pg::Settings wanted;
  for (const auto& [name, value] : values) wanted.emplace_back(name.c_str(), value.c_str());
  // A setting that is defined later takes its placeholder's value only if the role that gave it may set it.
  const Oid role = GetUserId();
  pg::as_role(writer, [&] { pg::with_settings(wanted, [&] { pg::as_role(role, action); }); });
}

}  // namespace icsimp::catalog
