#pragma once

#include "commands/ddl/running.h"

// Replacing what a rule is written in terms of makes it another rule. Earlier writes answer to the old one, and the
// violations that the new one finds are tolerated.
namespace icsimp::commands {

// Around any DDL. One that redefines a rule waits for its writers, and brings its triggers up to date.
void before_redefining(RunningDdl& ddl);
void after_redefining(const RunningDdl& ddl);
// Gives the tables of a replaced view their triggers before the statement has ended.
void catch_up_with_redefining(const RunningDdl& ddl);

}  // namespace icsimp::commands
