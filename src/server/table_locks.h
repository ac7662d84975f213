#pragma once

#include "server/rule.h"

// The locks under which a constraint is changed. They last until the transaction ends.
namespace icsimp::server {

// Waits for all writers of the rule's tables, and keeps new ones out.
void lock_out_writers(const Rule& rule);

// Readers too, as dropping a trigger requires.
void lock_out_everyone(const std::set<Oid>& tables);

}  // namespace icsimp::server
