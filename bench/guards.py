"""The ways to enforce a workload's rule, each of which can be put on the tables and taken off again."""

from __future__ import annotations

from dataclasses import dataclass

from bench.workloads import Workload

LABELS = {
    "bare": "Bare table",
    "native": "Native constraint",
    "trigger": "PL/pgSQL trigger",
    "icsimp": "icsimp",
    "icsimp_row": "icsimp, timing 'row'",
    "plain": "Plain test",
}
PEERS = ("native", "trigger")
DROP_FUNCTIONS = "DROP SCHEMA guard CASCADE"


@dataclass(frozen=True)
class Guard:
    name: str
    install: str = ""
    remove: str = ""
    indexes: str = ""  # Replaces the workload's, on a copy of the tables.


def declared(name: str, workload: Workload, timing: str = "statement", summarize: bool = False) -> Guard:
    options = f"'{timing}', summarize => true" if summarize else f"'{timing}'"
    return Guard(name, f"SELECT icsimp.add_constraint('under_test', $rule${workload.rule}$rule$, {options})",
                 "SELECT icsimp.drop_constraint('under_test')")


def hand_written(workload: Workload) -> Guard:
    return Guard("trigger", f"CREATE SCHEMA guard; {workload.trigger}", DROP_FUNCTIONS)


def plain_test(workload: Workload) -> Guard:
    # It counts, because EXISTS would be planned in the hope of an early row, and there is none.
    return Guard("plain", f"""
        CREATE SCHEMA guard;
        CREATE FUNCTION guard.recheck() RETURNS trigger LANGUAGE plpgsql AS $$
        BEGIN
            IF (SELECT count(*) FROM ({workload.rule}) violations) > 0 THEN RAISE check_violation; END IF;
            RETURN NULL;
        END $$;
        CREATE TRIGGER peer AFTER INSERT ON {workload.table} EXECUTE FUNCTION guard.recheck()""", DROP_FUNCTIONS)


def guards_of(workload: Workload) -> list[Guard]:
    native = workload.native
    return [Guard("bare"),
            *([Guard("native", native.install, native.remove, native.indexes)] if native else []),
            hand_written(workload),
            declared("icsimp", workload),
            declared("icsimp_row", workload, "row"),
            plain_test(workload)]
