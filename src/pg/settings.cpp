#include "pg/settings.h"

#include "pg/catalog.h"
#include "pg/nodes.h"

extern "C" {
#include <utils/guc_tables.h>
}

namespace icsimp::pg {
namespace {

const std::string* hidden_search_path = nullptr;

}  // namespace

void with_settings(const Settings& settings, const std::function<void()>& action) {
  const int level = NewGUCNestLevel();
  call([&] {
    for (const auto& [name, value] : settings) {
      const char* present = GetConfigOption(name, false, false);
      if (strcmp(present ? present : "", value) == 0) continue;
      set_config_option(name, value, PGC_USERSET, PGC_S_SESSION, GUC_ACTION_SAVE, true, 0, false);
    }
  });
  try {
    action();
  } catch (const UserError&) {
    // Our own errors may be caught. After the server's, the abort restores the settings.
    call(AtEOXact_GUC, false, level);
    throw;
  }
  // Also undoes whatever the action has set.
  call(AtEOXact_GUC, false, level);
}

bool can_set(const char* name, const char* value) {
  return call([&] {
    return strcmp(GetConfigOption(name, false, false), value) == 0 ||
           set_config_option(name, value, PGC_USERSET, PGC_S_SESSION, GUC_ACTION_SAVE, false, DEBUG5, false) != 0;
  });
}

std::span<config_generic*> all_settings() {
  int count = 0;
#if PG_VERSION_NUM < 160000
  config_generic** settings = get_guc_variables();
  count = GetNumConfigOptions();
#else
  config_generic** settings = call(get_guc_variables, &count);
#endif
  return {settings, static_cast<std::size_t>(count)};
}

std::vector<config_generic*> changed_custom_settings() {
  std::vector<config_generic*> changed;
#if PG_VERSION_NUM < 160000
  for (config_generic* setting : all_settings()) {
    if (setting->source != PGC_S_DEFAULT && setting->group == CUSTOM_OPTIONS) changed.push_back(setting);
  }
#else
  // set_guc_source keeps them in a ring. Its head is the one link that is in no setting.
  static dlist_node* const head = [] {
    std::set<dlist_node*> links;
    for (config_generic* setting : all_settings()) {
      if (setting->source != PGC_S_DEFAULT) links.insert(&setting->nondef_link);
    }
    dlist_node* link = *links.begin();
    while (links.contains(link)) link = link->next;
    return link;
  }();
  for (dlist_node* link = head->next; link != head; link = link->next) {
    // dlist_container does not compile as C++.
    auto* setting =
        reinterpret_cast<config_generic*>(reinterpret_cast<char*>(link) - offsetof(config_generic, nondef_link));
    if (setting->group == CUSTOM_OPTIONS) changed.push_back(setting);
  }
#endif
  return changed;
}

void with_plain_syntax(const std::function<void()>& action) {
  static const Settings plain{{"search_path", "pg_catalog, pg_temp"},
                              {"standard_conforming_strings", "on"},
                              {"quote_all_identifiers", "off"},
                              {"transform_null_equals", "off"},
                              {"array_nulls", "on"},
                              {"DateStyle", "ISO, MDY"},
                              {"IntervalStyle", "postgres"},
                              {"extra_float_digits", "1"},
                              {"bytea_output", "hex"},
                              {"lc_monetary", "C"},
                              {"xmloption", "content"}};
  struct Inside {
    const std::string* outer = hidden_search_path;
    std::string path = outer && strcmp(namespace_search_path, plain[0].second) == 0 ? *outer : namespace_search_path;
    ~Inside() { hidden_search_path = outer; }
  } inside;
  hidden_search_path = &inside.path;
  with_settings(plain, action);
}

void with_hidden_search_path(const std::function<void()>& action) {
  hidden_search_path ? with_settings({{"search_path", hidden_search_path->c_str()}}, action) : action();
}

std::string resolved_search_path() {
  std::string path;
  for (const Oid schema : oids(call(fetch_search_path, false))) {
    if (!call(isAnyTempNamespace, schema)) path += quoted(call(get_namespace_name, schema)) + ", ";
  }
  return path + "pg_temp";
}

}  // namespace icsimp::pg
