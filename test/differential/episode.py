"""An episode: tables, their first rows, rules, and the steps that are taken against them."""

from __future__ import annotations

import zlib
from dataclasses import dataclass
from typing import Union

from differential.grammar.rules import Recipe
from differential.schema import Schema


def keeps_totals(definition: str) -> bool:
    """Whether a rule is declared with summarize, which alters no verdict. Half of them are."""
    return zlib.crc32(definition.encode()) % 2 == 0


@dataclass(frozen=True)
class Mode:
    """Settings that choose how icsimp tests a change. None may alter a verdict."""

    post_test: str = "auto"
    direct_probes: str = "verify"

    @property
    def sql(self) -> str:
        return f"SET icsimp.post_test = '{self.post_test}'; SET icsimp.direct_probes = {self.direct_probes}"


@dataclass(frozen=True)
class Write:
    sql: str
    form: str
    predictable: bool = False  # pretest and simplify take it
    indirect: bool = False  # it may test other rows than its row count tells: upserts, CTEs, cascades and triggers
    rows: tuple[str, ...] = ()  # the same INSERT, a row at a time


@dataclass(frozen=True)
class Predict:
    """Asks pretest and simplify about statements taken as one change, and writes nothing."""

    writes: tuple[Write, ...]


@dataclass(frozen=True)
class SetConstraints:
    deferred: bool


@dataclass(frozen=True)
class Savepoint:
    """An error in the body rolls back to the savepoint, and the transaction goes on."""

    body: tuple[Action, ...]
    release: bool


Action = Union[Write, Predict, SetConstraints, Savepoint]


@dataclass(frozen=True)
class Transaction:
    body: tuple[Action, ...]
    mode: Mode
    commit: bool = True
    isolation: str = "READ COMMITTED"
    implicit: bool = False  # a single write, without BEGIN


@dataclass(frozen=True)
class Load:
    """Writes while the rules are disabled, which brings new dirt."""

    body: tuple[Write, ...]


@dataclass(frozen=True)
class Move:
    racer: int
    write: Write | None  # None commits


@dataclass(frozen=True)
class Race:
    """Two transactions that are open at the same time."""

    body: tuple[Move, ...]
    mode: Mode
    isolations: tuple[str, str]


Step = Union[Transaction, Load, Race]


@dataclass(frozen=True)
class Episode:
    schema: Schema
    rows: tuple[str, ...]
    recipes: tuple[Recipe, ...]
    steps: tuple[Step, ...]


class Failure(Exception):
    """icsimp did not do what brute force says. Shrinking keeps the `kind`."""

    def __init__(self, kind: str, detail: str) -> None:
        super().__init__(f"{kind}: {detail}")
        self.kind = kind
