#pragma once

#include "catalog/rule.h"

// DDL that would let a role other than a rule's owner change the rule, or the owner read another's table.
namespace icsimp::commands {

// After `table` has passed to a new owner. Like an index, a constraint follows when all its tables have.
void follow_owner(const catalog::Rule& rule, Oid table);

// At commit, since the other tables may follow in the same transaction.
void require_readable_after_handover();
void forget_handovers();

// A view that a rule's conditions read is a part of the rule.
void require_right_to_replace(Oid view, const catalog::Rule& rule);

// For a rule whose query has just been read again: its names must not have come to mean code of yet another role,
// unless its owner has brought that about.
void require_no_new_author(const catalog::Rule& rule, const std::set<Oid>& authors);

// A trigger that depends on an extension goes when that is dropped.
void require_right_to_tie(const AlterObjectDependsStmt* statement);

}  // namespace icsimp::commands
