"""Samples, their summary, and the targets that they are held against."""

from __future__ import annotations

import math
import statistics
from dataclasses import dataclass, field
from typing import Callable, Iterator, Mapping

import psycopg2.errors

from bench.guards import PEERS


@dataclass
class Series:
    values: list[float] = field(default_factory=list)
    timed_out: bool = False

    @property
    def median(self) -> float:
        return math.inf if self.timed_out else statistics.median(self.values)

    @property
    def spread(self) -> float:
        """Half the interquartile range, as a share of the median."""
        if self.timed_out or len(self.values) < 2:
            return 0
        low, median, high = statistics.quantiles(self.values, method="inclusive")
        return (high - low) / 2 / median


def interleave(samplers: Mapping[str, Callable[[], float]], repeats: int, warm_up: bool = True) -> dict[str, Series]:
    """Takes samples in rounds, each starting one sampler later, so that drift and position affect all alike."""
    series = {name: Series() for name in samplers}
    names = list(samplers)
    for turn in range(-1 if warm_up else 0, repeats):
        first = turn % max(len(names), 1)
        for name in names[first:] + names[:first]:
            if series[name].timed_out:
                continue
            try:
                value = samplers[name]()
            except psycopg2.errors.QueryCanceled:
                series[name].timed_out = True
                continue
            if turn >= 0:
                series[name].values.append(value)
    return series


@dataclass(frozen=True)
class Target:
    bound: float
    at_least: bool = False


@dataclass(frozen=True)
class Figure:
    """A number derived from the medians. `spread` is in the same unit."""

    label: str
    value: float
    spread: float
    unit: str
    target: Target | None

    @property
    def verdict(self) -> str:
        if self.target is None:
            return ""
        shortfall = self.target.bound - self.value if self.target.at_least else self.value - self.target.bound
        if shortfall <= 0:
            return "met"
        return "missed by less than the spread" if math.isfinite(shortfall) and shortfall <= self.spread else "missed"


@dataclass
class Result:
    """One row of one table of the report. A figure is left out when a guard that it needs was not run."""

    measurement: str
    unit: str
    workload: str
    series: dict[str, Series]
    figures: list[Figure] = field(default_factory=list)

    def ratio(self, label: str, over: str, under: str, target: Target | None = None) -> Result:
        for top, bottom in self._pair(over, under):
            value = top.median / bottom.median
            self.figures.append(Figure(label, value, value * (top.spread + bottom.spread), "x", target))
        return self

    def difference(self, label: str, more: str, less: str, target: Target) -> Result:
        for high, low in self._pair(more, less):
            spread = high.median * high.spread + low.median * low.spread
            self.figures.append(Figure(label, high.median - low.median, spread, f" {self.unit}", target))
        return self

    def slowest(self, label: str, target: Target) -> Result:
        if self.series:
            worst = max(self.series.values(), key=lambda series: series.median)
            self.figures.append(Figure(label, worst.median, worst.median * worst.spread, f" {self.unit}", target))
        return self

    def against_fastest_peer(self, target: Target | None) -> Result:
        best = max if self.unit == "tps" else min
        peers = [peer for peer in PEERS if peer in self.series]
        fastest = best(peers, key=lambda peer: self.series[peer].median, default="")
        return self.ratio("icsimp / fastest peer", "icsimp", fastest, target)

    def _pair(self, first: str, second: str) -> Iterator[tuple[Series, Series]]:
        if first in self.series and second in self.series:
            yield self.series[first], self.series[second]
