#include "pg/shared_memory.h"

#include "pg/subtransaction.h"

extern "C" {
#include <storage/dsm.h>
#include <storage/lwlock.h>
#include <storage/shmem.h>
}

namespace icsimp::pg {
namespace {

// Of two backends that make one at the same time, the second gives its own up.
dsm_segment* make_segment(pg_atomic_uint32* handle, std::size_t size, void (*initialise)(void*)) {
  dsm_segment* segment = dsm_create(size, 0);
  initialise(dsm_segment_address(segment));
  dsm_pin_segment(segment);
  uint32 none = DSM_HANDLE_INVALID;
  if (pg_atomic_compare_exchange_u32(handle, &none, dsm_segment_handle(segment))) return segment;
  dsm_unpin_segment(dsm_segment_handle(segment));
  dsm_detach(segment);
  return nullptr;
}

}  // namespace

void* shared_block(const char* name, std::size_t size, void (*initialise)(void*)) {
  void* block = nullptr;
  call(LWLockAcquire, AddinShmemInitLock, LW_EXCLUSIVE);
  const uint32 holdoff = InterruptHoldoffCount;
  try {
    call([&] {
      bool is_old = false;
      block = ShmemInitStruct(name, size, &is_old);
      if (!is_old) initialise(block);
    });
  } catch (const Error& error) {
    // The server holds nothing of its own when it raises this one, so no subtransaction need clean up.
    if (error.data->sqlerrcode != ERRCODE_OUT_OF_MEMORY) throw;
    InterruptHoldoffCount = holdoff;
  }
  call(LWLockRelease, AddinShmemInitLock);
  return block;
}

void* large_shared_block(const char* name, std::size_t size, void (*initialise)(void*)) {
  auto* handle = static_cast<pg_atomic_uint32*>(shared_block(name, sizeof(pg_atomic_uint32), [](void* place) {
    pg_atomic_init_u32(static_cast<pg_atomic_uint32*>(place), DSM_HANDLE_INVALID);
  }));
  if (!handle) return nullptr;
  void* block = nullptr;
  in_subtransaction(Outcome::keep, [&] {
    call([&] {
      dsm_segment* segment =
          pg_atomic_read_u32(handle) == DSM_HANDLE_INVALID ? make_segment(handle, size, initialise) : nullptr;
      if (!segment) segment = dsm_attach(pg_atomic_read_u32(handle));
      if (!segment) return;
      dsm_pin_mapping(segment);
      block = dsm_segment_address(segment);
    });
  });
  return block;
}

}  // namespace icsimp::pg
