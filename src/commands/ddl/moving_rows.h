#pragma once

#include "commands/ddl/running.h"

// DDL that changes rows without firing row triggers. It is judged like TRUNCATE, against a copy of the violations.
namespace icsimp::commands {

// Takes the locks of an ATTACH or INHERIT together with those of its check. That only spares a deadlock.
void prepare_to_join(Node* statement);

// Before DDL that adds rows to a table's family, or removes some.
void check_moving_rows(RunningDdl& ddl);
// Before DDL that gives a column other values, or another meaning.
void check_changing_column(RunningDdl& ddl, Oid table, AttrNumber column);

// The server reports each child with rows that comes or goes. In the end, those that the statement's text did not
// foretell are refused wherever they could add a violation.
void note_move(RunningDdl& ddl, Link link);
void refuse_unforeseen_moves(const RunningDdl& ddl);

// A later trigger runs between a check and the move. It must not change the rows that a rule about changes has passed,
// nor use up the copy that another rule is to be judged against.
void refuse_write_to_judged_rows(Oid table, const RunningDdl* except = nullptr);
void require_copies(const RunningDdl& ddl);

}  // namespace icsimp::commands
