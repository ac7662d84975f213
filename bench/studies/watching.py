"""What it costs to watch a rule: its statistics, and warn mode."""

from __future__ import annotations

import itertools
from functools import partial
from typing import Iterator

from bench import samples
from bench.guards import declared
from bench.results import Result, Target, interleave
from bench.sections import PER_ROW
from bench.studies.study import Study, scaled
from bench.testbed import Data
from bench.workloads import WORKLOADS

# The difference is far smaller than the machine's drift, so the variants take many short turns.
TURNS_PER_REPEAT, ROWS_PER_TURN = 100, 100
WITHOUT, WITH, WARNING = "No statistics", "Statistics", "Warn mode"


def watching(study: Study) -> Iterator[Result]:
    """single-row inserts with and without statistics, and in warn mode"""
    bed, workload = study.bed, WORKLOADS["reference"]
    data = Data(workload, scaled(100_000, study.size))
    rows = min(ROWS_PER_TURN, study.writes)
    numbers = itertools.count(data.size, samples.WARM_UP_ROWS + rows)

    def sample(setting: str) -> float:
        first, statement = next(numbers), samples.insert(data).statement
        bed.execute(setting)
        bed.execute(samples.loop(statement, first, samples.WARM_UP_ROWS))
        return bed.seconds(samples.loop(statement, first + samples.WARM_UP_ROWS, rows)) * 1e6 / rows

    tracking = "SET icsimp.track_statistics = {}".format
    mode = "SELECT icsimp.alter_constraint('under_test', on_violation => '{}')".format
    turns = study.repeats * scaled(TURNS_PER_REPEAT, study.size)
    for guard in study.chosen(declared("icsimp", workload)):
        study.prepare(data, [guard])
        for title, settings, target in (
                ("Insert with statistics", {WITHOUT: tracking("off"), WITH: tracking("on")}, Target(1.02)),
                ("Insert in warn mode", {"Rejecting": mode("reject"), WARNING: mode("warn")}, None)):
            with bed.guarded(data, guard):
                series = interleave({name: partial(sample, setting) for name, setting in settings.items()}, turns)
                bed.execute("RESET icsimp.track_statistics")
            plain, watched = settings
            yield Result(title, PER_ROW, workload.title, series).ratio(f"{watched} / {plain}", watched, plain, target)
