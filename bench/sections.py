"""What is measured, and against which target. Each section yields rows of the report for one workload."""

from __future__ import annotations

from dataclasses import dataclass
from functools import partial
from typing import Callable, Iterator, Sequence

from bench import samples
from bench.guards import LABELS, Guard, guards_of
from bench.results import Result, Series, Target, interleave
from bench.testbed import Data, Testbed
from bench.workloads import for_one_key

CONTENDERS = ("bare", "native", "trigger", "icsimp")
PER_ROW = "µs per row"
SINGLE_ROW = "Insert, one row per transaction"
INSERT_SELECT = "Bulk INSERT ... SELECT"
COPY = "Bulk COPY"
FEW_REPEATS = 3  # For samples that take seconds, and whose figure has no close target.


@dataclass(frozen=True)
class Run:
    """One workload's turn, with the options that were chosen."""

    bed: Testbed
    data: Data
    chosen_guards: Sequence[str]
    repeats: int
    writes: int
    bulk_rows: int
    seconds: int

    def guards(self, names: Sequence[str], data: Data | None = None) -> list[Guard]:
        available = guards_of((data or self.data).workload)
        return [guard for guard in available if guard.name in names and guard.name in self.chosen_guards]

    def compare(self, sample: Callable[[Guard], float], names: Sequence[str] = CONTENDERS) -> dict[str, Series]:
        return interleave({guard.name: partial(sample, guard) for guard in self.guards(names)}, self.repeats)

    def row_by_row(self, write: samples.Write, names: Sequence[str] = CONTENDERS) -> dict[str, Series]:
        return self.compare(lambda guard: samples.row_by_row(self.bed, self.data, guard, write, self.writes), names)

    def result(self, measurement: str, unit: str, series: dict[str, Series]) -> Result:
        return Result(measurement, unit, self.data.workload.title, series)


def verify_guards(run: Run) -> None:
    for guard in run.guards(["native", "trigger", "icsimp", "icsimp_row"]):
        with run.bed.guarded(run.data, guard):
            samples.require_rejections(run.bed, guard, run.data.workload.violations)


def single(run: Run) -> Iterator[Result]:
    """one inserted row per transaction"""
    yield (run.result(SINGLE_ROW, PER_ROW, run.row_by_row(samples.insert(run.data), [*CONTENDERS, "icsimp_row"]))
           .against_fastest_peer(Target(1.0))
           .ratio("timing 'row' / PL/pgSQL trigger", "icsimp_row", "trigger", Target(1.1)))


def plain(run: Run) -> Iterator[Result]:
    """the same, against re-checking the whole rule"""
    samplers = {guard.name: partial(samples.row_by_row, run.bed, run.data, guard, samples.insert(run.data), run.writes)
                for guard in run.guards(["icsimp", "plain"])}
    series = interleave(samplers, min(run.repeats, FEW_REPEATS), warm_up=False)
    yield (run.result("Insert, against the plain test", PER_ROW, series)
           .ratio("plain test / icsimp", "plain", "icsimp", Target(1000, at_least=True)))


def bulk(run: Run) -> Iterator[Result]:
    """INSERT ... SELECT"""
    series = run.compare(lambda guard: samples.insert_select(run.bed, run.data, guard, run.bulk_rows))
    yield run.result(INSERT_SELECT, PER_ROW, series).against_fastest_peer(Target(0.8))


def copy(run: Run) -> Iterator[Result]:
    """COPY from a file"""
    series = run.compare(lambda guard: samples.copy(run.bed, run.data, guard, run.bulk_rows))
    yield run.result(COPY, PER_ROW, series).against_fastest_peer(Target(0.8))


def delete(run: Run) -> Iterator[Result]:
    """one deleted row per transaction"""
    series = run.row_by_row(samples.delete(run.data, run.writes))
    yield run.result("Delete, one row per transaction", PER_ROW, series).against_fastest_peer(Target(1.0))


def update(run: Run) -> Iterator[Result]:
    """updates of a column that the rule reads"""
    series = run.row_by_row(samples.update(run.data, run.writes, run.data.workload.relevant_change))
    yield run.result("Update of a column that the rule reads", PER_ROW, series).against_fastest_peer(Target(1.0))


def unrelated(run: Run) -> Iterator[Result]:
    """updates of a column that it does not read"""
    series = run.row_by_row(samples.update(run.data, run.writes, "note = 1"))
    yield (run.result("Update of an unrelated column", PER_ROW, series)
           .ratio("icsimp / bare table", "icsimp", "bare", Target(1.15)))


def throughput(run: Run, title: str, repeats: int, one_key: bool, open_ms: int) -> Result:
    data = Data(for_one_key(run.data.workload), run.data.size)
    samplers = {guard.name: partial(samples.pgbench, run.bed, data, guard, run.seconds, one_key, open_ms)
                for guard in run.guards(CONTENDERS, data)}
    with run.bed.durable():
        series = interleave(samplers, repeats, warm_up=False)
    return run.result(f"{samples.CLIENTS} clients with fsync, {title}", "tps", series)


def clients(run: Run) -> Iterator[Result]:
    """pgbench on unrelated keys"""
    yield (throughput(run, "unrelated keys", run.repeats, one_key=False, open_ms=0)
           .against_fastest_peer(Target(1.0, at_least=True)))


def contention(run: Run) -> Iterator[Result]:
    """pgbench on one hot key, also with transactions that stay open"""
    repeats = min(run.repeats, FEW_REPEATS)
    yield throughput(run, "one hot key", repeats, one_key=True, open_ms=0).against_fastest_peer(None)
    yield throughput(run, "one hot key, open for 5 ms", repeats, one_key=True, open_ms=5).against_fastest_peer(None)


def at_two_sizes(run: Run, title: str, sizes: tuple[int, int], guards: list[Guard],
                 sample: Callable[[Guard, int], float], target: Target) -> Result:
    """The bare table is there to show how much of the growth is the server's own."""
    def column(guard: Guard, size: int) -> str:
        return f"{LABELS[guard.name]}, {size:,} rows"

    samplers = {column(guard, size): partial(sample, guard, size) for guard in guards for size in sizes}
    result = run.result(title, PER_ROW, interleave(samplers, min(run.repeats, FEW_REPEATS)))
    for guard in guards:
        result.ratio(f"{LABELS[guard.name]}, large / small", column(guard, sizes[1]), column(guard, sizes[0]),
                     target if guard.name == "icsimp" else None)
    return result


def linear(run: Run) -> Iterator[Result]:
    """a bulk insert and one ten times as large, also all in one group"""
    sizes = (run.bulk_rows // 5, run.bulk_rows // 5 * 10)
    # Linear time is a constant time per row. Quadratic time would give 10x; the margin allows for deeper indexes.
    target = Target(1.5)
    yield at_two_sizes(run, "Bulk insert at ten times the size", sizes, run.guards(["bare", "icsimp"]),
                       partial(samples.insert_select, run.bed, run.data), target)
    data = Data(for_one_key(run.data.workload), run.data.size // 10)
    yield at_two_sizes(run, "Bulk insert at ten times the size, all in one group", sizes,
                       run.guards(["bare", "icsimp"], data),
                       partial(samples.insert_select, run.bed, data, one_key=True), target)


def table_sizes(run: Run) -> tuple[int, int]:
    return run.data.size // 10, run.data.size * 10


def growth(run: Run) -> Iterator[Result]:
    """single-row inserts into a tenth of --size and into ten times --size"""
    def sample(guard: Guard, size: int) -> float:
        data = Data(run.data.workload, size)
        return samples.row_by_row(run.bed, data, guard, samples.insert(data), run.writes)

    yield at_two_sizes(run, "Insert into a small and a large table", table_sizes(run), run.guards(["bare", "icsimp"]),
                       sample, Target(1.5))


def declare(run: Run) -> Iterator[Result]:
    """add_constraint at those two sizes"""
    samplers = {f"{size:,} rows": partial(samples.declaration, run.bed, Data(run.data.workload, size), guard)
                for guard in run.guards(["icsimp"]) for size in table_sizes(run)}
    yield run.result("Declaring the rule", "ms", interleave(samplers, run.repeats)).slowest("Slower", Target(50))


def connect(run: Run) -> Iterator[Result]:
    """the first write of a new connection"""
    series = run.compare(partial(samples.first_write, run.bed, run.data))
    yield (run.result("First write of a new connection", "ms", series)
           .difference("icsimp - bare table", "icsimp", "bare", Target(2)))
    if run.guards(["icsimp"]):
        series = run.compare(partial(samples.first_write_to_a_further_rule, run.bed, run.data), ["bare", "icsimp"])
        yield (run.result("First write under a further constraint", "ms", series)
               .difference("icsimp - bare table", "icsimp", "bare", Target(2)))


def bystander(run: Run) -> Iterator[Result]:
    """inserts into a table that has no constraint"""
    series = run.compare(lambda guard: samples.unconstrained(run.bed, run.data, guard, run.writes), ["bare", "icsimp"])
    yield (run.result("Insert into another table, which has no constraint", PER_ROW, series)
           .ratio("icsimp loaded / not loaded", "icsimp", "bare", Target(1.0)))


SECTIONS = {section.__name__: section for section in (
    single, plain, bulk, copy, delete, update, unrelated, clients, contention, connect, bystander, linear, growth,
    declare)}
