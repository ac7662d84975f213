"""Whether a write costs more as its table is split into more partitions."""

from __future__ import annotations

import dataclasses
from functools import partial
from typing import Iterator

from bench import samples
from bench.guards import LABELS, Guard, declared
from bench.results import Result, Target, interleave
from bench.sections import FEW_REPEATS, PER_ROW
from bench.studies.study import Study, scaled
from bench.testbed import Data, Testbed
from bench.workloads import Workload, quota

FEW, MANY = 10, 500
WARM_UP_ROWS_PER_PARTITION = 10
MOST_WRITES = 5_000
QUOTA = quota(200)  # Leaves room for the most rows that --writes allows, after the warm-up.


def partitioned(count: int) -> Workload:
    parts = [f"CREATE TABLE item_{number} PARTITION OF item FOR VALUES WITH (MODULUS {count}, REMAINDER {number})"
             for number in range(count)]
    return dataclasses.replace(QUOTA, tables=";".join([f"{QUOTA.tables} PARTITION BY HASH (owner)", *parts]),
                               primary_key="owner, id", indexes="")


def sample(bed: Testbed, data: Data, guard: Guard, warm_up_rows: int, count: int) -> float:
    """Microseconds per row, once the session has met every partition."""
    statement = samples.insert(data).statement
    with bed.guarded(data, guard):
        bed.execute(samples.loop(statement, data.size, warm_up_rows))
        return bed.seconds(samples.loop(statement, data.size + warm_up_rows, count)) * 1e6 / count


def column(guard: Guard, count: int) -> str:
    return f"{LABELS[guard.name]}, {count} partitions"


def partitions(study: Study) -> Iterator[Result]:
    """single-row inserts under a quota, into 10 and into 500 hash partitions"""
    many = min(MANY, scaled(MANY, study.size, least=2 * FEW))  # Many more would fill the lock table when dropped.
    guards = study.chosen(Guard("bare"), declared("icsimp", QUOTA))
    tables = {count: Data(partitioned(count), scaled(100_000, study.size)) for count in (FEW, many)}
    for data in tables.values():
        study.prepare(data, guards)
    samplers = {column(guard, count): partial(sample, study.bed, data, guard, many * WARM_UP_ROWS_PER_PARTITION,
                                              min(study.writes, MOST_WRITES))
                for guard in guards for count, data in tables.items()}
    result = Result("Insert into a table partitioned by the group", PER_ROW, QUOTA.title,
                    interleave(samplers, min(study.repeats, FEW_REPEATS)))
    for guard in guards:
        result.ratio(f"{LABELS[guard.name]}, {many} / {FEW}", column(guard, many), column(guard, FEW),
                     Target(2) if guard.name == "icsimp" else None)
    yield result
