"""Repairs and answers on a table of places, where one row in a hundred takes part in an error."""

from __future__ import annotations

from functools import partial
from typing import Iterator

from bench.results import Result, Series, Target, interleave
from bench.studies.study import Study, scaled
from bench.testbed import Testbed

GROWTH = 10
DEPENDENCY = "SELECT a.id FROM place a JOIN place b ON a.{0} = b.{0} AND a.{1} <> b.{1}".format
QUERIES = {
    "Every row": "SELECT * FROM place",
    "A selection": "SELECT id, city FROM place WHERE kind = 1",
    "A join": "SELECT DISTINCT p.city, k.name FROM place p JOIN kind k ON k.id = p.kind",
}
ANSWERS, BOTH = "answers", "Query and violations"


def load(bed: Testbed, rows: int, per_zip: int, rows_per_error: int, *rules: str) -> None:
    """The errors fall on the city, the state and the zip in turn, as far as there are rules."""
    def wrong(turn: int) -> str:
        return f"(i % {rows_per_error} = 1 AND i / {rows_per_error} % {len(rules)} = {turn})::int"

    script = f"""
        CREATE TABLE kind AS SELECT i AS id, 'kind ' || i AS name FROM generate_series(0, 6) i;
        CREATE TABLE place AS
        SELECT i AS id, i / {per_zip} + 7 * {wrong(2)} AS zip, i % 7 AS kind,
               'city ' || i / {5 * per_zip} || repeat('x', {wrong(0)}) AS city,
               'state ' || i / {500 * per_zip} || repeat('x', {wrong(1)}) AS state
        FROM generate_series(0, {rows - 1}) i;
        ALTER TABLE place ADD PRIMARY KEY (id);
        CREATE INDEX ON place (zip);"""
    bed.enter_schema(script)
    bed.execute(script + "".join(f"SELECT icsimp.add_constraint('rule_{number}', $${rule}$$);"
                                 for number, rule in enumerate(rules)))
    bed.settle()


def at_size(bed: Testbed, rows: int, repeats: int) -> dict[str, list[float]]:
    rules = DEPENDENCY("zip", "city"), DEPENDENCY("city", "state"), DEPENDENCY("zip", "state")
    load(bed, rows, 20, 100, *rules)
    # A wrong answer would be a cheap one.
    checks = {"repairs": f"SELECT count(*) = {rows // 100} FROM icsimp.repairs()",
              "distance": f"SELECT lower_bound = {rows // 100} AND deletions = lower_bound FROM icsimp.distance()"}
    series = interleave({name: partial(bed.seconds, f"DO $$ BEGIN ASSERT ({check}), 'wrong answer'; END $$")
                         for name, check in checks.items()}, repeats)
    bed.unload()
    return {name: [1e6 * seconds / rows for seconds in each.values] for name, each in series.items()}


def milliseconds(bed: Testbed, *queries: str) -> float:
    return 1e3 * sum(bed.seconds(query) for query in queries)


def repairs(study: Study) -> Iterator[Result]:
    """repairs and distance as a table grows tenfold, and answers against the plain query"""
    if "icsimp" not in study.chosen_guards:
        return
    bed, rows = study.bed, scaled(1_000_000, study.size)
    sizes = {f"{size:,} rows": at_size(bed, size, study.repeats) for size in (rows // GROWTH, rows)}
    small, large = sizes
    for function in sizes[small]:
        series = {size: Series(values[function]) for size, values in sizes.items()}
        yield Result("Repairing 1% of the rows", "µs per row", function, series).ratio(
            f"{large} / {small}", large, small, Target(2))

    load(bed, rows, 4, 400, DEPENDENCY("zip", "city"))
    for title, query in QUERIES.items():
        series = interleave({BOTH: partial(milliseconds, bed, query, "TABLE rule_0"),
                             ANSWERS: partial(milliseconds, bed, f"SELECT * FROM icsimp.answers($${query}$$)")},
                            study.repeats)
        yield Result("Answers with 1% of the rows in conflict", "ms", title, series).ratio(
            f"{ANSWERS} / {BOTH}", ANSWERS, BOTH, Target(5))
