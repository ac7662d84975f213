#include "pg/shared_memory.h"

extern "C" {
#include <storage/lwlock.h>
#include <storage/shmem.h>
}

namespace icsimp::pg {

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

}  // namespace icsimp::pg
