#pragma once

// The standard library comes first: the server's headers redefine names such as snprintf.
#include <algorithm>
#include <array>
#include <functional>
#include <map>
#include <memory>
#include <optional>
#include <set>
#include <span>
#include <stdexcept>
#include <string>
#include <string_view>
#include <unordered_map>
#include <utility>
#include <vector>

#define ICSIMP_SERVER_CODE
#define PGDLLEXPORT __attribute__((visibility("default")))

extern "C" {
#include <postgres.h>

#include <access/genam.h>
#include <access/htup_details.h>
#include <access/relation.h>
#include <access/table.h>
#include <access/xact.h>
#include <catalog/namespace.h>
#include <catalog/pg_class.h>
#include <catalog/pg_type.h>
#include <executor/executor.h>
#include <fmgr.h>
#include <miscadmin.h>
#include <nodes/makefuncs.h>
#include <nodes/nodeFuncs.h>
#include <storage/lmgr.h>
#include <utils/acl.h>
#include <utils/builtins.h>
#include <utils/fmgroids.h>
#include <utils/lsyscache.h>
#include <utils/memutils.h>
#include <utils/rel.h>
#include <utils/snapmgr.h>
#include <utils/syscache.h>
}

#if PG_VERSION_NUM < 150000 || PG_VERSION_NUM >= 190000
#error "icsimp needs PostgreSQL 15 to 18"
#endif

#ifdef USE_ASSERT_CHECKING
// Only with assertions is castNode a function, and it then takes no pointer to const.
static inline Node* castNodeImpl(NodeTag type, const void* node) { return castNodeImpl(type, const_cast<void*>(node)); }
#endif
