// The SAT solver in a library of its own, which only a search for repairs loads.
#include "pg/postgres.h"
#include "repair/deletion/cadical_solver.h"

extern "C" {
PG_MODULE_MAGIC;

PGDLLEXPORT icsimp::repair::Solver* icsimp_new_solver() { return new icsimp::repair::CadicalSolver; }
}
