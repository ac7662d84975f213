#pragma once

#include "pg/guard.h"

extern "C" {
#include <access/skey.h>
}

namespace icsimp::enforce {

// A B-tree on (room, ends) bounds only one end of `room = $1 AND ends > $2 AND starts < $3`, so a load into one room
// would read that room once for each row. When scans of one group keep running long, a ScanWindow reads the group once,
// and learns between which values of `ends` the other comparisons can hold. That bounds the later scans.
//
// It is plain data in a memory context, and every function may raise a server error.
struct ScanWindow;

// Null where it cannot help. `keys` are those of the scan's index conditions, and must outlive the result.
ScanWindow* make_window(const Plan* scan, Relation table, Relation index, std::span<ScanKeyData> keys);

struct WindowScan {
  Relation table;
  Relation index;
  Snapshot snapshot;
  TupleTableSlot* slot;
  ParamListInfo parameters;
  std::uint64_t rows_last_read;  // by the scan before this one
};

// Keys that find every row that passes the scan's conditions. What it learns is kept in the current memory context.
std::span<ScanKeyData> narrow_scan(ScanWindow* window, const WindowScan& scan);

// Call it before the snapshot changes or that memory goes.
void forget_group(ScanWindow* window);

inline IndexScanDesc begin_index_scan(Relation table, Relation index, Snapshot snapshot, int keys) {
#if PG_VERSION_NUM < 180000
  return index_beginscan(table, index, snapshot, keys, 0);
#else
  return index_beginscan(table, index, snapshot, nullptr, keys, 0);
#endif
}

}  // namespace icsimp::enforce
