"""Whether a write costs more as its group grows, for each kind of rule that need not read the group."""

from __future__ import annotations

from dataclasses import dataclass
from functools import partial
from typing import Iterator

from bench import samples
from bench.guards import declared
from bench.results import Result, Target, interleave
from bench.sections import FEW_REPEATS, PER_ROW
from bench.studies.ledger import OVERDRAFT, OVERDRAWN, WITHDRAWALS, append, ledger
from bench.studies.study import Study, scaled
from bench.testbed import Data

NO_OPTION = "Insert into one group, with no option"
SUMMARIZED = "Insert into one group, with summarize"
CONTRAST = "Insert into one group, which the check reads"
MOST_WRITES = 100  # A sample adds its rows to the group, and more would swamp the smaller ones.


@dataclass(frozen=True)
class Case:
    """In `rule` and `violation`, {limit} is a number of rows that no sample reaches."""

    measurement: str
    title: str
    rule: str
    amount: str
    violation: str

    def data(self, size: int) -> Data:
        rule, violation = (sql.format(limit=2 * size + 1000) for sql in (self.rule, self.violation))
        return Data(ledger(self.title, rule, self.amount, violation), size)


PAIRS = "SELECT a.id, b.id FROM entry a JOIN entry b ON b.account = a.account"
WINDOW = "OVER (PARTITION BY account ORDER BY id)"
STEP_BACK = append("max(amount) - 1")
ONE_TOO_MANY = "INSERT INTO entry SELECT i, 0, 1 FROM generate_series((SELECT count(*) FROM entry), {limit}) i"

CASES = (
    Case(NO_OPTION, "Deposit", OVERDRAWN, "100", OVERDRAFT),
    Case(NO_OPTION, "Dependency", f"{PAIRS} WHERE a.amount <> b.amount", "100", append("max(amount) + 1")),
    Case(NO_OPTION, "Append in order", f"{PAIRS} WHERE a.id < b.id AND a.amount > b.amount", "{i}", STEP_BACK),
    Case(NO_OPTION, "Lag",
         f"SELECT id FROM (SELECT id, amount - lag(amount) {WINDOW} AS step FROM entry) e WHERE step < 0",
         "{i}", STEP_BACK),
    Case(NO_OPTION, "Min and max", "SELECT account FROM entry GROUP BY account HAVING max(amount) - min(amount) > 1000",
         "{i} % 100", append("min(amount) + 1001")),
    Case(NO_OPTION, "Successor", """
         SELECT a.id FROM entry a WHERE a.amount > 0
         AND NOT EXISTS (SELECT FROM entry b WHERE b.account = a.account AND a.amount = b.amount + 1)""",
         "{i}", append("max(amount) + 2")),
    Case(SUMMARIZED, "Withdrawal", OVERDRAWN, WITHDRAWALS, OVERDRAFT),
    Case(SUMMARIZED, "Quota", "SELECT account FROM entry GROUP BY account HAVING count(*) > {limit}",
         "1", ONE_TOO_MANY),
    Case(SUMMARIZED, "Average", "SELECT account FROM entry GROUP BY account HAVING avg(amount) < -10",
         WITHDRAWALS, append("-sum(amount) - 10 * (count(*) + 1) - 1")),
    Case(SUMMARIZED, "Whole-table count", "CHECK ((SELECT count(*) FROM entry) <= {limit})", "1", ONE_TOO_MANY),
    Case(SUMMARIZED, "Running total",
         f"SELECT id FROM (SELECT id, sum(amount) {WINDOW} AS balance FROM entry) e WHERE balance < 0",
         WITHDRAWALS, OVERDRAFT),
    Case(CONTRAST, "Withdrawal without summarize", OVERDRAWN, WITHDRAWALS, OVERDRAFT),
)


def group_sizes(size: int) -> list[int]:
    return [scaled(rows, size) for rows in (100, 1_000, 10_000, 100_000)]


def column(rows: int) -> str:
    return f"Group of {rows:,}"


def at_each_size(study: Study, case: Case) -> Result:
    sizes = group_sizes(study.size)
    samplers = {}
    for data in map(case.data, sizes):
        for guard in study.chosen(declared("icsimp", data.workload, summarize=case.measurement == SUMMARIZED)):
            study.prepare(data, [guard])
            samplers[column(data.size)] = partial(samples.row_by_row, study.bed, data, guard, samples.insert(data),
                                                  min(study.writes, MOST_WRITES))
    is_contrast = case.measurement == CONTRAST
    repeats = min(study.repeats, FEW_REPEATS) if is_contrast else study.repeats
    small, large = sizes[1], sizes[-1]
    return (Result(case.measurement, PER_ROW, case.title, interleave(samplers, repeats))
            .ratio(f"{large:,} / {small:,}", column(large), column(small), None if is_contrast else Target(2)))


def groups(study: Study) -> Iterator[Result]:
    """single-row inserts into one group of 100 to 100,000 rows, under many rules"""
    for case in CASES:
        yield at_each_size(study, case)
        study.bed.unload()  # So that no rule finds the indexes of another.
