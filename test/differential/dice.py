"""Seeded random choices that a shrinker can take back one at a time."""

from __future__ import annotations

import hashlib
from typing import Mapping, Sequence, TypeVar

T = TypeVar("T")


class Dice:
    """A tree of random streams, each seeded by its path, so that changing one choice leaves its siblings alone.

    maybe() and form() add their path to `taken` when they choose something other than the simplest outcome. With
    that path in `suppressed`, they choose the simplest.
    """

    def __init__(self, path: str, suppressed: frozenset[str] = frozenset(), taken: list[str] | None = None) -> None:
        self.path = path
        self.suppressed = suppressed
        self.taken = [] if taken is None else taken
        self._draws = 0
        self._forks = 0

    def fork(self) -> Dice:
        self._forks += 1
        return Dice(f"{self.path}.{self._forks}", self.suppressed, self.taken)

    def maybe(self, probability: float) -> Dice | None:
        """Dice for an optional part, or None to leave it out."""
        child = self.fork()
        return child if child.chance(probability) and child._take() else None

    def form(self, weights: Mapping[T, float]) -> T:
        """One of several alternatives, of which the first is the simplest."""
        child = self.fork()
        simplest, chosen = next(iter(weights)), child.weighted(weights)
        return chosen if chosen != simplest and child._take() else simplest

    def chance(self, probability: float) -> bool:
        return self._draw() < probability

    def pick(self, options: Sequence[T]) -> T:
        return options[int(self._draw() * len(options))]

    def weighted(self, weights: Mapping[T, float]) -> T:
        remaining = self._draw() * sum(weights.values())
        for option, weight in weights.items():
            remaining -= weight
            if remaining < 0:
                return option
        return next(iter(weights))

    def between(self, low: int, high: int) -> int:
        return self.pick(range(low, high + 1))

    def shuffled(self, items: Sequence[T]) -> list[T]:
        return sorted(items, key=lambda _: self._draw())

    def _draw(self) -> float:
        """A hash, because most streams are drawn from once or twice, and seeding a generator costs far more."""
        self._draws += 1
        digest = hashlib.blake2s(f"{self.path}/{self._draws}".encode(), digest_size=6).digest()
        return int.from_bytes(digest, "big") / (1 << 48)

    def _take(self) -> bool:
        if self.path in self.suppressed:
            return False
        self.taken.append(self.path)
        return True
