#pragma once

#include "enforce/probe/program.h"

// Each backend compiles a constraint on first use, and again after any change to what it was compiled from.
namespace icsimp::enforce {

void watch_catalogs();

// Null when the relation is gone or is no constraint, and for a rule that only warns and cannot be compiled now.
ProgramPtr program_of(Oid view);

// Compiles nothing.
bool only_warns(Oid view);

// As program_of, with the tables locked for its tests.
ProgramPtr locked_program_of(Oid view, Locks which);

// The constraint that one of our triggers enforces, or InvalidOid.
Oid view_of(const Trigger& trigger, Oid table);
bool keeps_totals(const Trigger& trigger, Oid table);

}  // namespace icsimp::enforce
