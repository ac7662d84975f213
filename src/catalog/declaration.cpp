#include "catalog/declaration.h"

#include "catalog/trust.h"
#include "pg/catalog.h"
#include "pg/nodes.h"
#include "pg/sql.h"

extern "C" {
#include <catalog/dependency.h>
#include <catalog/pg_depend.h>
#include <catalog/pg_proc.h>
#include <catalog/pg_trigger.h>
#include <utils/guc.h>
#include <utils/varlena.h>
}

namespace icsimp::catalog {
namespace {

// Arguments: format, timing, kind, search path, definition, and then names and values in turn.
// In format 1 there follows only the message, if there is one.
constexpr const char* format = "2";
constexpr std::size_t required_arguments = 5;
constexpr std::array<std::pair<const char*, std::optional<std::string> Declaration::*>, 3> options{
    {{"message", &Declaration::message}, {"identity", &Declaration::identity}, {"gap", &Declaration::gap}}};
constexpr std::array setting_names{"TimeZone",    "DateStyle",  "IntervalStyle", "timezone_abbreviations",
                                   "lc_monetary", "lc_numeric", "lc_time",       "default_text_search_config",
                                   "bytea_output"};
constexpr std::array<std::pair<const char*, bool Events::*>, 3> event_names{
    {{"insert", &Events::inserts}, {"update", &Events::updates}, {"delete", &Events::deletes}}};
constexpr std::array timing_names{"row", "statement", "deferrable", "deferred"};

constexpr const char* usual_marker = "icsimp_declaration";

struct Marker {
  Oid id;
  std::string name;
  std::vector<std::string> arguments;
};

// It takes no lock. Under an earlier release another role could add a second marker, but not give it the usual name.
std::optional<Marker> find_marker(Oid view) {
  if (pg::call(get_rel_relkind, view) != RELKIND_VIEW) return std::nullopt;
  const Oid function = pg::extension_function("declaration");
  std::optional<Marker> found;
  pg::scan_catalog(
      TriggerRelationId, TriggerRelidNameIndexId, {{Anum_pg_trigger_tgrelid, view}},
      [&](HeapTuple trigger, TupleDesc layout) {
        const auto& row = pg::form_of<FormData_pg_trigger>(trigger);
        if (row.tgfoid != function || (found && strcmp(NameStr(row.tgname), usual_marker) != 0)) return;
        found = {row.oid, NameStr(row.tgname), {}};
        const char* next = pg::call([&] {
          bool is_null = false;
          return VARDATA_ANY(DatumGetByteaPP(heap_getattr(trigger, Anum_pg_trigger_tgargs, layout, &is_null)));
        });
        for (int i = 0; i < row.tgnargs; ++i, next += strlen(next) + 1) found->arguments.emplace_back(next);
      });
  return found;
}

// A list of names and nothing else, since it goes into scripts. The writer's temporary schema comes last.
std::optional<std::string> safe_search_path(const std::string& stored) {
  List* names = NIL;
  if (!pg::call([&] { return SplitIdentifierString(pstrdup(stored.c_str()), ',', &names); })) return std::nullopt;
  std::string path;
  for (const char* name : pg::items<char>(names)) {
    if (strcmp(name, "pg_temp") != 0) path += pg::quoted(name) + ", ";
  }
  return path + "pg_temp";
}

// Anyone who owns a view can write such a trigger, so no other setting may be taken from it.
bool read_option(const std::string& name, const std::string& value, Declaration& declaration) {
  for (const auto& [known, member] : options) {
    if (name == known) return (declaration.*member = value).has_value();
  }
  for (const auto& [event, member] : event_names) {
    if (name == "on" && value == event) return declaration.events.*member = true;
  }
  if (name == "summarize") return declaration.summarize = value == "true";
  if (name == "on_violation") return declaration.only_warns = value == "warn";
  return std::ranges::count(setting_names, name) > 0 && declaration.settings.emplace(name, value).second;
}

std::optional<Declaration> parse_arguments(const std::vector<std::string>& arguments) {
  if (arguments.size() < required_arguments || (arguments[0] != format && arguments[0] != "1")) return std::nullopt;
  const std::optional<std::string> path = safe_search_path(arguments[3]);
  if (!path) return std::nullopt;
  Declaration declaration{parse_timing(arguments[1]), arguments[2] == "assertion", *path, arguments[4], {}};
  if (arguments[0] == "1") {
    if (arguments.size() > required_arguments) declaration.message = arguments[required_arguments];
    return declaration;
  }
  for (std::size_t i = required_arguments; i < arguments.size(); i += 2) {
    if (i + 1 == arguments.size() || !read_option(arguments[i], arguments[i + 1], declaration)) return std::nullopt;
  }
  return declaration;
}

bool has_option(Oid view, const char* name) {
  const std::optional<Marker> marker = find_marker(view);
  for (std::size_t i = required_arguments; marker && i < marker->arguments.size(); i += 2) {
    if (marker->arguments[i] == name) return true;
  }
  return false;
}

}  // namespace

std::map<std::string, std::string> declarers_settings() {
  std::map<std::string, std::string> settings;
  for (const char* name : setting_names) settings[name] = pg::call(GetConfigOption, name, false, false);
  return settings;
}

Timing parse_timing(const std::string& name) {
  for (std::size_t i = 0; i < timing_names.size(); ++i) {
    if (pg_strcasecmp(name.c_str(), timing_names[i]) == 0) return static_cast<Timing>(i);
  }
  throw UserError(sqlstate::invalid_parameter_value, "unknown timing \"" + name + "\"",
                  "Use 'row', 'statement', 'deferrable' or 'deferred'.");
}

bool parse_only_warns(const std::string& on_violation) {
  const bool warns = pg_strcasecmp(on_violation.c_str(), "warn") == 0;
  if (warns || pg_strcasecmp(on_violation.c_str(), "reject") == 0) return warns;
  throw UserError(sqlstate::invalid_parameter_value, "unknown on_violation \"" + on_violation + "\"",
                  "Use 'reject' or 'warn'.");
}

const char* name_of(Timing timing) { return timing_names.at(static_cast<std::size_t>(timing)); }

bool is_constraint(Oid relation) { return find_marker(relation).has_value(); }

bool asks_for_totals(Oid view) { return has_option(view, "summarize"); }

bool only_warns(Oid view) { return has_option(view, "on_violation"); }

std::optional<Declaration> read_declaration(Oid view) {
  pg::call(LockRelationOid, view, AccessShareLock);
  return peek_at_declaration(view);
}

std::optional<Declaration> peek_at_declaration(Oid view) {
  const std::optional<Marker> marker = find_marker(view);
  if (!marker) return std::nullopt;
  std::optional<Declaration> declaration = parse_arguments(marker->arguments);
  if (!declaration) {
    throw UserError(sqlstate::not_in_prerequisite_state,
                    "constraint \"" + pg::relation_name(view) + "\" is stored in a format that this icsimp cannot read",
                    "Install the version of icsimp that declared it, or drop its view with CASCADE.");
  }
  return declaration;
}

void store_declaration(Oid view, const Declaration& declaration) {
  const std::optional<Marker> marker = find_marker(view);
  const std::string name = marker ? marker->name : usual_marker;
  std::string sql = "CREATE OR REPLACE TRIGGER " + pg::quoted(name) + " BEFORE INSERT ON " + pg::qualified_name(view) +
                    " FOR EACH STATEMENT EXECUTE FUNCTION icsimp.declaration(" + pg::literal(format);
  for (const std::string& argument :
       {std::string(name_of(declaration.timing)), std::string(declaration.assertion ? "assertion" : "query"),
        declaration.search_path, declaration.definition}) {
    sql += ", " + pg::literal(argument);
  }
  for (const auto& [option, member] : options) {
    if (const auto& value = declaration.*member) sql += ", " + pg::literal(option) + ", " + pg::literal(*value);
  }
  for (const auto& [event, member] : event_names) {
    if (declaration.events.*member) sql += ", 'on', " + pg::literal(event);
  }
  if (declaration.only_warns) sql += ", 'on_violation', 'warn'";
  if (declaration.summarize) sql += ", 'summarize', 'true'";
  for (const auto& [setting, value] : declaration.settings)
    sql += ", " + pg::literal(setting) + ", " + pg::literal(value);
  pg::create_trigger(sql + ")");
}

void remove_declaration(Oid view) {
  pg::call(LockRelationOid, view, AccessExclusiveLock);
  const std::optional<Marker> marker = find_marker(view);
  if (!marker) return;
  const ObjectAddress address{TriggerRelationId, marker->id, 0};
  pg::call(performDeletion, &address, DROP_RESTRICT, PERFORM_DELETION_INTERNAL);
}

std::vector<Oid> all_declarations() {
  std::set<Oid> views;
  const Oid function = pg::extension_function("declaration");
  pg::scan_catalog(DependRelationId, DependReferenceIndexId,
                   {{Anum_pg_depend_refclassid, ProcedureRelationId}, {Anum_pg_depend_refobjid, function}},
                   [&](HeapTuple tuple, TupleDesc) {
                     const auto& dependency = pg::form_of<FormData_pg_depend>(tuple);
                     if (dependency.classid != TriggerRelationId) return;
                     pg::scan_catalog(TriggerRelationId, TriggerOidIndexId, {{Anum_pg_trigger_oid, dependency.objid}},
                                      [&](HeapTuple trigger, TupleDesc) {
                                        views.insert(pg::form_of<FormData_pg_trigger>(trigger).tgrelid);
                                      });
                   });
  std::erase_if(views, [](Oid view) {
    return pg::call(get_rel_relkind, view) != RELKIND_VIEW ||
           pg::call([&] { return isOtherTempNamespace(get_rel_namespace(view)); });
  });
  return {views.begin(), views.end()};
}

std::vector<Oid> all_constraints() {
  std::vector<Oid> views = all_declarations();
  std::erase_if(views, [](Oid view) { return !is_believed(view); });
  return views;
}

}  // namespace icsimp::catalog
