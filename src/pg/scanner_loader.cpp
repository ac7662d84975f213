// Stands in for libpg_query, which scanner_module.cpp holds, and loads it on first use.
#include "pg/guard.h"

// It has its own PostgreSQL version, which must not reach the files that are compiled after this one.
#pragma push_macro("PG_VERSION_NUM")
#include <pg_query.h>
#pragma pop_macro("PG_VERSION_NUM")

namespace {

template <typename Function>
Function* load(const char* name) {
  return reinterpret_cast<Function*>(
      icsimp::pg::call(load_external_function, "$libdir/icsimp_scanner", name, true, nullptr));
}

decltype(pg_query_free_scan_result)* free_scan = nullptr;

}  // namespace

PgQueryScanResult pg_query_scan(const char* input) {
  static auto* const scan = load<decltype(pg_query_scan)>("icsimp_scan");
  // Now, because freeing must not fail.
  if (!free_scan) free_scan = load<decltype(pg_query_free_scan_result)>("icsimp_free_scan");
  return scan(input);
}

void pg_query_free_scan_result(PgQueryScanResult result) { free_scan(result); }
