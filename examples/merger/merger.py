"""Merges two companies, sends the same traffic to a database with icsimp and one without, and plots the result."""

from __future__ import annotations

import argparse
import sys
from dataclasses import dataclass
from pathlib import Path
from typing import Sequence

import psycopg2.errors

HERE = Path(__file__).resolve().parent
sys.path[:0] = [str(HERE.parents[1]), str(HERE.parents[1] / "test")]

from bench import svg  # noqa: E402
from support.cluster import ROOT, Cluster  # noqa: E402
from traffic import Office  # noqa: E402


@dataclass(frozen=True)
class Reading:
    violations: int
    share: float


class Company:
    """The merged database. Unenforced, it keeps the rules only to measure them."""

    def __init__(self, cluster: Cluster, name: str, enforced: bool) -> None:
        cluster.create_database(name)
        self.cursor = cluster.connect(name).cursor()
        self.cursor.execute((HERE / "merge.sql").read_text())
        if not enforced:
            self.cursor.execute("SELECT icsimp.disable_constraint(name::text) FROM icsimp.constraints")
        self.rejected = 0
        self.readings = [self._measure()]

    def work(self, writes: Sequence[str]) -> None:
        for write in writes:
            try:
                self.cursor.execute(write)
            except psycopg2.errors.CheckViolation:
                self.rejected += 1
        self.readings.append(self._measure())

    def _measure(self) -> Reading:
        self.cursor.execute("SELECT violations::int, share::float8 FROM icsimp.measure() WHERE name IS NULL")
        return Reading(*self.cursor.fetchone())


def plot(guarded: Sequence[Reading], unguarded: Sequence[Reading], caption: str) -> str:
    drawing = svg.Drawing(760, 380, "Share of rows that take part in a violation")
    drawing.text(20, 50, caption)
    days = svg.ticks(max(len(guarded) - 1, 5), about=8)
    shares = svg.ticks(max(reading.share for reading in [*guarded, *unguarded]))
    x, y = svg.Scale(days[-1], 60, 610), svg.Scale(shares[-1], 325, 75)
    for share in shares:
        drawing.line([(x.start, y(share)), (x.end, y(share))], svg.GRID if share else svg.GREY)
        drawing.text(x.start - 8, y(share) + 4, f"{share:.0%}", anchor="end")
    for day in days:
        drawing.text(x(day), y.start + 18, f"{day:g}", anchor="middle")
    drawing.text((x.start + x.end) / 2, y.start + 40, "Days since the merger", anchor="middle")
    for label, readings, colour, offset in (("Without icsimp", unguarded, svg.VERMILION, -2),
                                            ("With icsimp", guarded, svg.BLUE, 4)):
        points = [(x(day), y(reading.share)) for day, reading in enumerate(readings)]
        drawing.line(points, colour, width=2.5)
        drawing.text(points[-1][0] + 8, points[-1][1] + offset, f"{label}: {readings[-1].share:.1%}", colour=colour,
                     bold=True)
    return str(drawing)


def parse_arguments() -> argparse.Namespace:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seed", type=int, default=1)
    parser.add_argument("--days", type=int, default=300)
    parser.add_argument("--mistakes", type=float, default=0.1, help="the chance that an entered value is wrong")
    parser.add_argument("--output", type=Path, default=ROOT / "docs" / "images" / "merger.svg")
    options = parser.parse_args()
    if options.days < 1 or not 0 <= options.mistakes <= 1:
        parser.error("--days must be positive, and --mistakes from 0 to 1")
    return options


def main() -> None:
    options = parse_arguments()
    office, writes = Office(options.seed, options.mistakes), 0
    with Cluster() as cluster:
        guarded, unguarded = Company(cluster, "guarded", True), Company(cluster, "unguarded", False)
        for _ in range(options.days):
            day = office.day()
            writes += len(day)
            guarded.work(day)
            unguarded.work(day)
    print(f"{'':5}{'with icsimp':>20}{'without':>20}\n{'day':>5}" + f"{'violations':>13}{'share':>7}" * 2)
    for number in sorted({*range(0, options.days, max(options.days // 10, 1)), options.days}):
        readings = (guarded.readings[number], unguarded.readings[number])
        print(f"{number:5}" + "".join(f"{reading.violations:13}{reading.share:7.1%}" for reading in readings))
    caption = f"The same {writes:,} writes go to both databases; {options.mistakes:.0%} of entered values are wrong."
    options.output.parent.mkdir(parents=True, exist_ok=True)
    options.output.write_text(plot(guarded.readings, unguarded.readings, caption), encoding="utf-8")
    print(f"icsimp rejected {guarded.rejected:,} of {writes:,} writes. The plot is in {options.output}.")


if __name__ == "__main__":
    main()
