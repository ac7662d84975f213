"""pgbench's own TPC-B transaction, under the standard's three consistency conditions on data that breaks them."""

from __future__ import annotations

from functools import partial
from typing import Iterator

from bench import samples
from bench.guards import Guard
from bench.results import Result, Target, interleave
from bench.studies.study import Study, scaled
from bench.testbed import Testbed

CLIENTS, THREADS = 4, 2
BALANCES = (("pgbench_accounts", "aid", "abalance"), ("pgbench_tellers", "tid", "tbalance"),
            ("pgbench_branches", "bid", "bbalance"))

RULES = Guard(
    "icsimp",
    ";".join(f"""
        SELECT icsimp.add_constraint('{balance}_adds_up', $rule$
            SELECT t.{key} FROM {table} t
            WHERE t.{balance} <> (SELECT coalesce(sum(h.delta), 0) FROM pgbench_history h WHERE h.{key} = t.{key})
        $rule$, 'deferred')""" for table, key, balance in BALANCES),
    ";".join(f"SELECT icsimp.drop_constraint('{balance}_adds_up')" for _, _, balance in BALANCES))

# Every balance starts below its history, so these make it worse.
VIOLATIONS = (*(f"UPDATE {table} SET {balance} = {balance} - 1 WHERE {key} = 1" for table, key, balance in BALANCES),
              "INSERT INTO pgbench_history (aid, tid, bid, delta) VALUES (1, 1, 1, 1)")


def create_tables(bed: Testbed, scale: int, history: int) -> None:
    """pgbench starts each balance at zero. Unlike its own history rows, these have no `mtime`."""
    bed.enter_schema("pgbench")
    bed.pgbench("--initialize", "--init-steps=tGp", f"--scale={scale}")
    bed.execute(f"""
        INSERT INTO pgbench_history (aid, tid, bid, delta)
        SELECT i % {scale * 100_000} + 1, i % {scale * 10} + 1, i % {scale} + 1, 1
        FROM generate_series(0, {history - 1}) i""")
    bed.settle()


def sample(bed: Testbed, guard: Guard, seconds: int) -> float:
    """Transactions per second. Leaves the tables as they were."""
    with bed.installed(guard):
        rate = samples.pgbench_rate(bed, seconds, f"--client={CLIENTS}", f"--jobs={THREADS}")
    bed.execute("DELETE FROM pgbench_history WHERE mtime IS NOT NULL")
    for table, _, balance in BALANCES:
        bed.execute(f"UPDATE {table} SET {balance} = 0 WHERE {balance} <> 0")
    bed.settle()
    return rate


def pgbench(study: Study) -> Iterator[Result]:
    """unmodified pgbench under three deferred rules, against none"""
    bed, guards = study.bed, study.chosen(Guard("bare"), RULES)
    if not guards:
        return
    scale, history = scaled(10, study.size), scaled(1_000_000, study.size)
    create_tables(bed, scale, history)
    samples.require_acceptance(bed, VIOLATIONS)
    for guard in guards:
        with bed.installed(guard):
            study.ready(guard, VIOLATIONS)
    seconds = study.seconds * scaled(3, study.size)  # Long enough that the clients' first writes do not show.
    with bed.durable():
        series = interleave({guard.name: partial(sample, bed, guard, seconds) for guard in guards}, study.repeats,
                            warm_up=False)
    yield (Result(f"TPC-B, {CLIENTS} clients with fsync, three deferred rules", "tps",
                  f"Scale {scale}, {history:,} history rows, {seconds} s per sample", series)
           .ratio("icsimp / no rules", "icsimp", "bare", Target(0.8, at_least=True)))
