#pragma once

#include "pg/guard.h"

namespace icsimp::pg {

// A small block that all backends share, from the server's spare memory, so that nothing need be preloaded.
// The first to ask fills it with `initialise`, which cannot fail. Null if there is no room, and then for all backends.
void* shared_block(const char* name, std::size_t size, void (*initialise)(void*));

// A larger block, from dynamic shared memory, which lasts until the server stops. Only its handle is in the spare
// memory. Null if there is no room. It takes a subtransaction.
void* large_shared_block(const char* name, std::size_t size, void (*initialise)(void*));

}  // namespace icsimp::pg
