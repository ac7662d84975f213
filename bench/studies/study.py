"""What every study is given: the server, and the options that were chosen."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Sequence

from bench import samples
from bench.guards import Guard
from bench.testbed import Data, Testbed

FULL_SIZE = 1_000_000  # The default of --size. Studies state their own sizes as they are at this one.


def scaled(full: int, size: int, least: int = 1) -> int:
    return max(least, full * size // FULL_SIZE)


@dataclass(frozen=True)
class Study:
    bed: Testbed
    size: int
    chosen_guards: Sequence[str]
    repeats: int
    writes: int
    seconds: int

    def chosen(self, *guards: Guard) -> list[Guard]:
        return [guard for guard in guards if guard.name in self.chosen_guards]

    def prepare(self, data: Data, guards: Sequence[Guard]) -> None:
        """Loads the tables, adds the indexes that icsimp asks for, and proves that each guard enforces the rule."""
        if guards:
            with self.bed.guarded(data, Guard("bare")):
                samples.require_acceptance(self.bed, data.workload.violations)
        for guard in guards:
            with self.bed.guarded(data, guard):
                self.ready(guard, data.workload.violations)

    def ready(self, guard: Guard, violations: Sequence[str]) -> None:
        """The same for one guard, which is installed."""
        if guard.name == "icsimp":
            self.bed.create_missing_indexes()
        if guard.name != "bare":
            samples.require_rejections(self.bed, guard, violations)
