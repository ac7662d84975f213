#include "catalog/evaluation.h"

#include "pg/settings.h"

extern "C" {
#include <access/gin.h>
#include <utils/bytea.h>
#include <utils/float.h>
#include <utils/xml.h>
}

namespace icsimp::catalog {
namespace {

using pg::call;

bool evaluating = false;

}  // namespace

void with_test_settings(const Rule& rule, const std::function<void()>& action) {
  const auto declared = [&](const char* name, const char* otherwise) {
    const auto found = rule.declaration.settings.find(name);
    return std::pair(name, found == rule.declaration.settings.end() ? otherwise : found->second.c_str());
  };
  const auto bytea_format = declared("bytea_output", "hex");
  // These few settings change the results of built-in functions that are marked IMMUTABLE, or of index scans.
  const bool are_usual = extra_float_digits == 1 && bytea_output == BYTEA_OUTPUT_HEX && GinFuzzySearchLimit == 0 &&
                         xmlbinary == XMLBINARY_BASE64 && !quote_all_identifiers &&
                         strcmp(bytea_format.second, "hex") == 0;
  if (are_usual && !rule.calls_user_code && !rule.depends_on_settings) return action();
  pg::Settings settings{{"search_path", rule.declaration.search_path.c_str()},
                        {"extra_float_digits", "1"},
                        bytea_format,
                        {"gin_fuzzy_search_limit", "0"},
                        {"xmlbinary", "base64"},
                        {"xmloption", "content"},
                        {"quote_all_identifiers", "off"},
                        {"standard_conforming_strings", "on"},
                        {"transform_null_equals", "off"},
                        {"array_nulls", "on"},
                        declared("DateStyle", "ISO, MDY"),
                        declared("IntervalStyle", "postgres")};
  if (rule.depends_on_settings || !rule.declaration.settings.empty()) {
    settings.insert(settings.end(),
                    {declared("TimeZone", "UTC"), declared("timezone_abbreviations", "Default"),
                     declared("lc_monetary", "C"), declared("lc_numeric", "C"), declared("lc_time", "C"),
                     declared("default_text_search_config", "pg_catalog.simple")});
  }
  pg::with_settings(settings, action);
}

void as_owner(const Rule& rule, const std::function<void()>& action) {
  struct Evaluating {
    bool outer = std::exchange(evaluating, true);
    ~Evaluating() { evaluating = outer; }
  } scope;
  // A function's queries need a snapshot, and between statements there is none.
  const bool lacks_snapshot = !ActiveSnapshotSet();
  if (lacks_snapshot) call([] { PushActiveSnapshot(GetLatestSnapshot()); });
  pg::as_role(rule.owner, [&] { with_test_settings(rule, action); });
  if (lacks_snapshot) call(PopActiveSnapshot);
}

bool is_evaluating_rule() { return evaluating; }

void refuse_write_by_rule() {
  if (!evaluating) return;
  throw UserError(sqlstate::object_in_use, "a function that a constraint calls must not change a constrained table");
}

}  // namespace icsimp::catalog
