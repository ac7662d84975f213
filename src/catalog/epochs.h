#pragma once

#include "catalog/rule.h"

// A rule's epoch is its set of child tables and the stamp of its totals. Unlike all else that a test relies on, these
// can change while the test holds its table locks. docs/design.md has the invariant that keeps a verdict safe from
// that.
namespace icsimp::catalog {

// Has every backend compile the rule again, and this transaction take the rule's lock exclusively to commit.
void begin_epoch(Oid view);
// Those of this transaction, including any that a rollback to a savepoint has undone.
const std::set<Oid>& rules_with_new_epoch();
void forget_new_epochs();

// By the latest catalogs, of which the invalidations may not have been sent yet.
bool has_unknown_child(const Rule& rule);

}  // namespace icsimp::catalog
