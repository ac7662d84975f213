"""Single-row inserts under the exported script, against the hand-written trigger."""

from __future__ import annotations

from functools import partial
from typing import Iterator

from bench import samples
from bench.guards import Guard, declared, hand_written
from bench.results import Result, Target, interleave
from bench.sections import PER_ROW
from bench.studies.study import Study, scaled
from bench.testbed import Data
from bench.workloads import WORKLOADS, Workload


def script_of(workload: Workload) -> Guard:
    rule = declared("export", workload)
    return Guard("export", f"{rule.install}; DO $$ BEGIN EXECUTE icsimp.export(); END $$; {rule.remove}",
                 "SELECT icsimp_export.remove()")


def from_a_client(study: Study, data: Data, guard: Guard) -> float:
    """Microseconds per row, each sent as a statement of its own."""
    count = min(study.writes, data.size // 20)
    with study.bed.guarded(data, guard):
        first = samples.warm_up(study.bed, data, samples.insert(data))
        rows = [samples.insert(data, f"{first + number}::bigint").statement for number in range(count)]
        return sum(map(study.bed.seconds, rows)) * 1e6 / count


def export(study: Study) -> Iterator[Result]:
    """one inserted row under an export, against the trigger and at a tenth of the size"""
    if "icsimp" not in study.chosen_guards:
        return
    for workload in WORKLOADS.values():
        large, small = (Data(workload, scaled(rows, study.size, 10_000)) for rows in (200_000, 20_000))
        guards = hand_written(workload), script_of(workload)
        study.prepare(large, guards)
        variants = {"trigger": (large, guards[0]), "export": (large, guards[1]), "Small table": (small, guards[1])}
        series = interleave({name: partial(samples.row_by_row, study.bed, data, guard, samples.insert(data),
                                           min(study.writes, small.size // 2))
                             for name, (data, guard) in variants.items()}, study.repeats)
        yield (Result("Insert under an export", PER_ROW, workload.title, series)
               .ratio("export / PL/pgSQL trigger", "export", "trigger", Target(1.5))
               .ratio("large table / small", "export", "Small table", Target(1.5)))
        series = interleave({name: partial(from_a_client, study, large, guard)
                             for name, guard in zip(("trigger", "export"), guards)}, study.repeats)
        yield (Result("Insert from a client under an export", PER_ROW, workload.title, series)
               .ratio("export / PL/pgSQL trigger", "export", "trigger", Target(1.5)))
        study.bed.unload()
