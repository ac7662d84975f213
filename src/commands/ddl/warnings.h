#pragma once

#include "pg/guard.h"

// The server's own notices speak of views and triggers, and migration tools hide them.
// These name a constraint that is lost or left behind.
namespace icsimp::commands {

void warn_of_dropping(Oid trigger);
void warn_of_renaming(Node* statement, Oid relation);
void warn_of_new_names(Node* statement);
// Before a statement that our event triggers will not see, because event_triggers is off.
void warn_of_unseen(Node* statement);

}  // namespace icsimp::commands
