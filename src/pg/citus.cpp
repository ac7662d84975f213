#include "pg/citus.h"

#include "pg/catalog.h"

extern "C" {
#include <catalog/pg_namespace.h>
#include <parser/parse_func.h>
#include <utils/guc.h>
}

namespace icsimp::pg {

// It can only be loaded when the server starts.
bool has_citus() {
  static const bool is_loaded = call(GetConfigOption, "citus.version", true, false) != nullptr;
  return is_loaded;
}

bool is_citus_table(Oid table) {
  const Oid tables = has_citus() ? call(get_relname_relid, "pg_dist_partition", PG_CATALOG_NAMESPACE) : InvalidOid;
  if (!OidIsValid(tables)) return false;
  bool is_listed = false;
  scan_catalog(tables, call(get_relname_relid, "pg_dist_partition_logical_relid_index", PG_CATALOG_NAMESPACE),
               {{1, table}}, [&](HeapTuple, TupleDesc) { is_listed = true; });
  return is_listed || call([&] {
           const Oid argument = REGCLASSOID;
           List* name = list_make2(makeString(pstrdup("pg_catalog")), makeString(pstrdup("relation_is_a_known_shard")));
           return DatumGetBool(OidFunctionCall1(LookupFuncName(name, 1, &argument, false), ObjectIdGetDatum(table)));
         });
}

}  // namespace icsimp::pg
