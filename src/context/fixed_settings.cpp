#include "context/fixed_settings.h"

extern "C" {
#include <utils/guc_tables.h>
}

namespace icsimp::context {
namespace {

bool may_change_a_result(const config_generic* setting) {
  static constexpr std::array<std::string_view, 10> harmless_groups{
      "Connections", "Developer",      "Lock Management", "Query Tuning", "Replication",
      "Statistics",  "Resource Usage", "Vacuuming",       "Write-Ahead",  "Client Connection Defaults / Shared"};
  static constexpr std::array<std::string_view, 10> harmless_names{
      "application_name", "citus.",       "client_", "default_transaction_", "default_tablespace", "icsimp.",
      "temp_tablespaces", "transaction_", "vacuum_", "check_function_bodies"};
  const std::string_view name = setting->name;
  const std::string_view group = config_group_names[setting->group];
  return setting->context == PGC_USERSET && !name.ends_with("_timeout") && ((setting->flags & GUC_NO_RESET_ALL) == 0) &&
         std::ranges::none_of(harmless_groups, [&](std::string_view start) { return group.starts_with(start); }) &&
         std::ranges::none_of(harmless_names, [&](std::string_view start) { return name.starts_with(start); });
}

const std::vector<config_generic*>& built_in_settings() {
  static const auto& settings = *new std::vector<config_generic*>([] {
    std::vector<config_generic*> found;
    std::ranges::copy_if(pg::all_settings(), std::back_inserter(found), [](const config_generic* setting) {
      return !strchr(setting->name, '.') && may_change_a_result(setting);
    });
    return found;
  }());
  return settings;
}

template <typename Kind>
Kind& as(config_generic* setting) {
  return *reinterpret_cast<Kind*>(setting);
}

const char* or_empty(const char* text) { return text ? text : ""; }

const char* built_in_value(config_generic* setting) {
  switch (setting->vartype) {
    case PGC_BOOL:
      return as<config_bool>(setting).boot_val ? "on" : "off";
    case PGC_INT:
      return pg::call(psprintf, "%d", as<config_int>(setting).boot_val);
    case PGC_REAL:
      return pg::call(psprintf, "%.17g", as<config_real>(setting).boot_val);
    case PGC_ENUM:
      return pg::call(config_enum_lookup_by_value, &as<config_enum>(setting), as<config_enum>(setting).boot_val);
    default:
      return or_empty(as<config_string>(setting).boot_val);
  }
}

// Each write asks this of some thirty settings, so it looks none up by name. No number is ever given another value.
bool has_value(config_generic* setting, const char* value) {
  switch (setting->vartype) {
    case PGC_BOOL:
      return *as<config_bool>(setting).variable == (value[1] == 'n');
    case PGC_INT:
      return *as<config_int>(setting).variable == as<config_int>(setting).boot_val;
    case PGC_REAL:
      return *as<config_real>(setting).variable == as<config_real>(setting).boot_val;
    case PGC_ENUM:
      return strcmp(config_enum_lookup_by_value(&as<config_enum>(setting), *as<config_enum>(setting).variable),
                    value) == 0;
    default:
      return strcmp(or_empty(*as<config_string>(setting).variable), value) == 0;
  }
}

config_var_val present_value(config_generic* setting) {
  switch (setting->vartype) {
    case PGC_BOOL:
      return {.boolval = *as<config_bool>(setting).variable};
    case PGC_INT:
      return {.intval = *as<config_int>(setting).variable};
    case PGC_REAL:
      return {.realval = *as<config_real>(setting).variable};
    case PGC_ENUM:
      return {.intval = *as<config_enum>(setting).variable};
    default:
      return {.stringval = *as<config_string>(setting).variable};
  }
}

}  // namespace

FixedSettings::FixedSettings(const std::map<std::string, std::string>& given) {
  // The server replaces its built-in values of these as it starts.
  std::map<std::string, std::string> chosen = given;
  chosen.insert({{"TimeZone", "UTC"}, {"timezone_abbreviations", "Default"}});
  for (config_generic* setting : built_in_settings()) {
    const auto found = chosen.find(setting->name);
    values_.emplace_back(found == chosen.end() ? built_in_value(setting) : found->second);
  }
}

pg::Settings FixedSettings::deviations() const {
  const std::vector<config_generic*>& settings = built_in_settings();
  pg::Settings found;
  for (std::size_t i = 0; i < settings.size(); ++i) {
    if (!has_value(settings[i], values_[i].c_str())) found.emplace_back(settings[i]->name, values_[i].c_str());
  }
  return found;
}

SettingValues settings_that_matter(bool before_set_clause) {
  const int level = NewGUCNestLevel() - 1;
  AtEOXact_GUC(true, level + 1);
  std::vector<config_generic*> settings = pg::changed_custom_settings();
  std::erase_if(settings, [](const config_generic* setting) { return setting->vartype != PGC_STRING; });
  std::ranges::copy(built_in_settings(), std::back_inserter(settings));
  SettingValues values;
  for (config_generic* setting : settings) {
    const bool is_in_clause = before_set_clause && setting->stack && setting->stack->nest_level == level;
    const config_var_val value = is_in_clause ? setting->stack->prior.val : present_value(setting);
    const std::string text = setting->vartype == PGC_STRING ? or_empty(value.stringval)
                             : setting->vartype == PGC_BOOL ? std::to_string(static_cast<int>(value.boolval))
                             : setting->vartype == PGC_REAL ? std::to_string(value.realval)
                                                            : std::to_string(value.intval);
    if (!text.empty()) values[setting->name] = text;
  }
  return values;
}

pg::Settings FixedSettings::custom_deviations() {
  pg::Settings found;
  for (config_generic* setting : pg::changed_custom_settings()) {
    const bool is_placeholder = (setting->flags & GUC_CUSTOM_PLACEHOLDER) != 0;
    if (!is_placeholder && !(strchr(setting->name, '.') && may_change_a_result(setting))) continue;
    // Loading a library frees the placeholders of its settings.
    if (const char* value = built_in_value(setting); !has_value(setting, value))
      found.emplace_back(pg::call(pstrdup, setting->name), value);
  }
  return found;
}

}  // namespace icsimp::context
