"""A load into one group under a rule that sums, for each row, those before it. Checking each afresh would be cubic."""

from __future__ import annotations

from functools import partial
from typing import Iterator

from bench import samples
from bench.guards import Guard, declared
from bench.results import Result, Target, interleave
from bench.sections import FEW_REPEATS
from bench.studies.ledger import OVERDRAFT, ledger
from bench.studies.study import Study, scaled
from bench.testbed import Data, Testbed

RULE = """
    SELECT a.id FROM entry a
    WHERE (SELECT sum(b.amount) FROM entry b WHERE b.account = a.account AND b.id <= a.id) < 0"""
ROWS_PER_ACCOUNT = 20
LOAD, WHOLE_RULE = "Load under icsimp", "Whole rule"


def new_account(data: Data, count: int) -> str:
    """One deposit, and withdrawals that all but use it up."""
    first = data.size + samples.WARM_UP_ROWS
    return f"""INSERT INTO entry SELECT {first} + n, -1, CASE WHEN n = 0 THEN {count} ELSE -1 END
               FROM generate_series(0, {count - 1}) n"""


def checked_load(bed: Testbed, data: Data, guard: Guard, count: int) -> float:
    """Milliseconds."""
    with bed.guarded(data, guard):
        samples.warm_up(bed, data, samples.insert(data))
        return bed.seconds(new_account(data, count)) * 1e3


def whole_rule(bed: Testbed, data: Data, count: int) -> float:
    """Milliseconds, on the table as the load leaves it."""
    with bed.guarded(data, Guard("bare"), new_account(data, count)):
        return bed.seconds(f"SELECT count(*) FROM ({RULE}) violations") * 1e3


def load(study: Study) -> Iterator[Result]:
    """600 rows into one group under a running sum, against one run of the whole rule"""
    rows, count = scaled(100_000, study.size), scaled(600, study.size)
    workload = ledger(f"{count:,} rows, beside {rows:,} in other groups", RULE, "1", OVERDRAFT,
                      account=f"{{i}} % {rows // ROWS_PER_ACCOUNT}")
    data = Data(workload, rows)
    for guard in study.chosen(declared("icsimp", workload)):
        study.prepare(data, [guard])
        series = interleave({WHOLE_RULE: partial(whole_rule, study.bed, data, count),
                             LOAD: partial(checked_load, study.bed, data, guard, count)},
                            min(study.repeats, FEW_REPEATS))
        yield (Result("Load into one group under a correlated running sum", "ms", workload.title, series)
               .ratio("load / whole rule", LOAD, WHOLE_RULE, Target(3)))
