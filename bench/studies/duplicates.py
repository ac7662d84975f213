"""Reporting on a key that many rows share, where the violations are far more than the rows."""

from __future__ import annotations

import math
from functools import partial
from typing import Iterator

from bench.guards import declared
from bench.results import Result, Target, interleave
from bench.studies.ledger import ledger
from bench.studies.study import Study, scaled
from bench.testbed import Data, Testbed

RULE = "SELECT a.id, b.id FROM entry a JOIN entry b ON b.account = a.account AND a.id < b.id"
SECOND_OF_A_KEY = "INSERT INTO entry SELECT max(id) + 1, max(account), 1 FROM entry"
BASELINE = "GROUP BY"


def sample(bed: Testbed, query: str, expected: int) -> float:
    """Milliseconds. A wrong answer would be a cheap one."""
    return bed.seconds(f"DO $$ BEGIN ASSERT ({query}) = {expected}, 'wrong answer'; END $$") * 1e3


def duplicates(study: Study) -> Iterator[Result]:
    """measure and offenders where 5,000 rows share a key, against one GROUP BY"""
    rows, sharing = scaled(200_000, study.size), scaled(5_000, study.size)
    workload = ledger(f"{sharing:,} of {rows:,} rows share a key", RULE, "1", SECOND_OF_A_KEY,
                      account=f"CASE WHEN {{i}} < {sharing} THEN 0 ELSE {{i}} END")
    data = Data(workload, rows)
    queries = {
        BASELINE: ("SELECT sum(n) FROM (SELECT count(*) AS n FROM entry GROUP BY account) a WHERE n > 1", sharing),
        "measure": ("SELECT violations FROM icsimp.measure('under_test')", math.comb(sharing, 2)),
        "offenders": ("SELECT count(*) FROM icsimp.offenders('under_test')", sharing),
    }
    for guard in study.chosen(declared("icsimp", workload)):
        study.prepare(data, [guard])
        with study.bed.guarded(data, guard):
            series = interleave({name: partial(sample, study.bed, *query) for name, query in queries.items()},
                                study.repeats)
        yield (Result("Reporting duplicates", "ms", workload.title, series)
               .ratio(f"measure / {BASELINE}", "measure", BASELINE, Target(10))
               .ratio(f"offenders / {BASELINE}", "offenders", BASELINE, Target(10)))
