"""Withdrawals from a large account under `summarize`, against the usual trigger that keeps its balance in a row."""

from __future__ import annotations

from functools import partial
from typing import Iterator

from bench import samples
from bench.guards import declared, hand_written
from bench.results import Result, Target, interleave
from bench.sections import PER_ROW
from bench.studies.ledger import OVERDRAFT, OVERDRAWN, WITHDRAWALS, ledger
from bench.studies.study import Study, scaled
from bench.testbed import Data

OPEN_MS = 5

# The least that the timed writes need: it follows inserts only, into accounts that exist.
TRIGGER = """
    CREATE TABLE guard.counter (account int PRIMARY KEY, balance bigint NOT NULL);
    INSERT INTO guard.counter SELECT account, sum(amount) FROM entry GROUP BY account;
    CREATE FUNCTION guard.entry() RETURNS trigger LANGUAGE plpgsql AS $$
    DECLARE remaining bigint;
    BEGIN
        UPDATE guard.counter SET balance = balance + NEW.amount WHERE account = NEW.account
        RETURNING balance INTO remaining;
        IF remaining < 0 THEN RAISE check_violation; END IF;
        RETURN NEW;
    END $$;
    CREATE TRIGGER peer BEFORE INSERT ON entry FOR EACH ROW EXECUTE FUNCTION guard.entry()"""


def counter(study: Study) -> Iterator[Result]:
    """withdrawals under summarize, against a trigger that keeps a counter row"""
    bed, rows = study.bed, scaled(100_000, study.size)
    workload = ledger(f"Account of {rows:,} rows", OVERDRAWN, WITHDRAWALS, OVERDRAFT, trigger=TRIGGER)
    data = Data(workload, rows)
    guards = study.chosen(hand_written(workload), declared("icsimp", workload, summarize=True))
    study.prepare(data, guards)

    series = interleave({guard.name: partial(samples.row_by_row, bed, data, guard, samples.insert(data), study.writes)
                         for guard in guards}, study.repeats)
    yield (Result("Withdrawal with summarize, against a counter row", PER_ROW, workload.title, series)
           .ratio("icsimp / PL/pgSQL trigger", "icsimp", "trigger", Target(1.2)))

    with bed.durable():
        series = interleave({guard.name: partial(samples.pgbench, bed, data, guard, study.seconds, True, OPEN_MS)
                             for guard in guards}, study.repeats, warm_up=False)
    measurement = f"{samples.CLIENTS} clients with fsync, withdrawing with summarize, open for {OPEN_MS} ms"
    yield (Result(measurement, "tps", workload.title, series)
           .ratio("icsimp / PL/pgSQL trigger", "icsimp", "trigger", Target(1.0, at_least=True)))
