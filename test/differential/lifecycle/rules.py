"""A family of rule shapes. Each gives its SQL, and lists its violations by brute force in Python."""

from __future__ import annotations

import re
from collections import Counter, defaultdict
from dataclasses import dataclass
from typing import Callable, Iterable, Mapping

from differential.dice import Dice
from differential.lifecycle.functions import IDENTITIES, TRUTHS
from differential.lifecycle.state import ROOTS, Row, State
from differential.oracle import Cases

TIMINGS = {"statement": 3, "deferred": 4, "deferrable": 2, "row": 1}

Keys = Mapping[str, tuple[str, ...]]  # by root, the key columns that count towards a violation's identity
Keyed = list[tuple[object, Row]]
Violations = Iterable[tuple[object, int]]  # identity and gap
BruteForce = Callable[[Keyed, Keyed], Violations]


@dataclass(frozen=True)
class Source:
    root: str
    only: bool

    def __str__(self) -> str:
        return f"ONLY {self.root}" if self.only else self.root

    def rows(self, state: State, keys: Keys) -> Keyed:
        return [(tuple(getattr(row, column) for column in keys[self.root]), row)
                for row in state.rows_of(self.root, self.only)]


@dataclass(frozen=True)
class Parts:
    """What varies within a shape. Its SQL calls the main table a, and the other b."""

    a: Source
    b: Source
    shown: str
    limit: int
    zoned: bool  # rows match only within a zone
    identity: str  # a function, or nothing
    truth: str

    def value(self, column: str) -> str:
        return f"{self.identity}({column})" if self.identity else column

    def guarded(self, condition: str) -> str:
        return f"{self.truth}() AND {condition}" if self.truth else condition

    def on(self, condition: str) -> str:
        return f"{condition} AND a.zone = b.zone" if self.zoned else condition

    def zone(self, row: Row) -> int | None:
        return row.zone if self.zoned else None

    @property
    def link(self) -> str:
        return self.on(f"b.id = {self.value('a.ref')}")

    def linked(self, a: Row, b: Row) -> bool:
        return a.ref is not None and a.ref == b.id and self.zone(a) == self.zone(b)


Shape = tuple[str, BruteForce]


def excesses(amounts: Iterable[tuple[object, int | None]], limit: int) -> Violations:
    totals: dict[object, int] = defaultdict(int)
    for group, amount in amounts:
        totals[group] += amount or 0
    return [(group, total - limit) for group, total in totals.items() if total > limit]


def single_row(p: Parts) -> Shape:
    return (f"SELECT {p.shown} FROM {p.a} a WHERE {p.guarded(p.value('a.qty'))} > 2",
            lambda main, _: (((key, a.qty), 0) for key, a in main if (a.qty or 0) > 2))


def missing_value(p: Parts) -> Shape:
    return (f"SELECT {p.shown} FROM {p.a} a WHERE {p.guarded(p.value('a.ref'))} IS NULL",
            lambda main, _: ((key, 0) for key, a in main if a.ref is None))


def unlinked(p: Parts) -> BruteForce:
    return lambda main, other: (((key, a.ref, p.zone(a)), 0) for key, a in main
                                if not any(p.linked(a, b) for _, b in other))


def not_exists(p: Parts) -> Shape:
    return (f"SELECT {p.shown} FROM {p.a} a WHERE {p.guarded('NOT EXISTS')} (SELECT FROM {p.b} b WHERE {p.link})",
            unlinked(p))


def anti_join(p: Parts) -> Shape:
    return f"SELECT {p.shown} FROM {p.a} a LEFT JOIN {p.b} b ON {p.link} WHERE {p.guarded('b.id IS NULL')}", unlinked(p)


def not_in(p: Parts) -> Shape:
    return (f"SELECT {p.shown} FROM {p.a} a WHERE {p.guarded(p.value('a.ref'))} NOT IN (SELECT b.id FROM {p.b} b)",
            lambda main, other: (((key, a.ref), 0) for key, a in main
                                 if all(None not in (a.ref, b.id) and a.ref != b.id for _, b in other)))


def join(p: Parts) -> Shape:
    return (f"SELECT {p.shown} FROM {p.a} a JOIN {p.b} b ON {p.link} WHERE {p.guarded('a.qty > b.qty')}",
            lambda main, other: (((a_key, b_key, a.ref, p.zone(a), a.qty, b.qty), 0)
                                 for a_key, a in main for b_key, b in other
                                 if p.linked(a, b) and a.qty is not None and b.qty is not None and a.qty > b.qty))


def duplicate_pairs(p: Parts) -> Shape:
    return (f"SELECT {p.shown} FROM {p.a} a JOIN {p.a} b ON {p.on('a.ref = b.ref')} WHERE {p.guarded('a.id < b.id')}",
            lambda main, _: (((a_key, b_key, a.ref, p.zone(a), a.id, b.id), 0) for a_key, a in main for b_key, b in main
                             if a.ref is not None and (a.ref, p.zone(a)) == (b.ref, p.zone(b))
                             and a.id is not None and b.id is not None and a.id < b.id))


def duplicate_groups(p: Parts) -> Shape:
    return (f"SELECT a.id FROM {p.a} a WHERE {p.guarded('a.id IS NOT NULL')} GROUP BY a.id HAVING count(*) > 1",
            lambda main, _: excesses(((a.id, 1) for _, a in main if a.id is not None), 1))


def quota(p: Parts) -> Shape:
    return (f"SELECT a.ref, count(*) FROM {p.a} a GROUP BY a.ref "
            f"HAVING {p.guarded('sum')}({p.value('a.qty')}) > {p.limit}",
            lambda main, _: excesses(((a.ref, a.qty) for _, a in main), p.limit))


def outer_join_quota(p: Parts) -> Shape:
    return (f"SELECT b.ref FROM {p.b} b LEFT JOIN {p.a} a ON {p.link} GROUP BY b.ref "
            f"HAVING {p.guarded('sum(a.qty)')} > {p.limit}",
            lambda main, other: excesses(((b.ref, a.qty) for _, b in other for _, a in main if p.linked(a, b)),
                                         p.limit))


def correlated_quota(p: Parts) -> Shape:
    total = f"(SELECT sum(b.qty) FROM {p.b} b WHERE {p.link})"
    return (f"SELECT {p.shown} FROM {p.a} a WHERE {p.guarded(total)} > {p.limit}",
            lambda main, other: (excess for key, a in main for excess in excesses(
                (((key, a.ref, p.zone(a)), b.qty) for _, b in other if p.linked(a, b)), p.limit)))


ON_ONE_TABLE = (single_row, missing_value, duplicate_pairs, duplicate_groups, quota)
GROUPED = (duplicate_groups, quota, outer_join_quota)
SHAPES = {single_row: 2, missing_value: 1, duplicate_pairs: 2, duplicate_groups: 1, quota: 1,
          not_exists: 3, anti_join: 1, not_in: 3, join: 1, outer_join_quota: 2, correlated_quota: 1}


@dataclass(frozen=True)
class Rule:
    name: str
    timing: str
    shape: Callable[[Parts], Shape]
    parts: Parts

    @property
    def definition(self) -> str:
        return self.shape(self.parts)[0]

    @property
    def roots(self) -> list[str]:
        return [self.parts.a.root] if self.shape in ON_ONE_TABLE else list(ROOTS)

    @property
    def functions(self) -> list[str]:
        return [name for name in (self.parts.identity, self.parts.truth) if name and name in self.definition]

    @property
    def traits(self) -> list[tuple[str, str]]:
        """For the tally."""
        return [("shape", self.shape.__name__), ("timing", self.timing),
                *(("function", name) for name in self.functions)]

    def input(self, state: State) -> list[tuple[object, ...]]:
        """The rows of its tables, with only the columns that it tests or that identify a violation."""
        clauses = self.definition.split(" FROM ", 1)[1]
        a, b = self.parts.a, self.parts.a if self.shape in ON_ONE_TABLE else self.parts.b
        read: list[tuple[object, ...]] = []
        for alias, source, identifies in ("a", a, self.shape not in GROUPED), ("b", b, self.shape is join):
            key = state.tables[source.root].key if identifies else ()
            columns = ["tag", "table", *re.findall(rf"\b{alias}\.(\w+)", clauses), *key]
            read += [tuple(getattr(row, name) for name in columns) for row in state.rows_of(source.root, source.only)]
        return read

    def unsafe_tables(self, state: State) -> set[str]:
        """The unlogged tables that it relies on. A sum relies on its rows, since they may be negative."""
        def heaps(source: Source) -> list[str]:
            return [source.root] if source.only else state.heaps(source.root)

        a, b = self.parts.a, self.parts.b
        relied_on = {not_exists: [b], anti_join: [b], not_in: [b], correlated_quota: [b], quota: [a],
                     outer_join_quota: [a, b]}.get(self.shape, [])
        if all(state.tables[heap].unlogged for heap in heaps(b if self.shape is outer_join_quota else a)):
            return set()  # A crash leaves no row that could be in a violation.
        return {heap for source in relied_on for heap in heaps(source) if state.tables[heap].unlogged}

    def cases(self, state: State, keys: Keys) -> Cases:
        return Counter(self.shape(self.parts)[1](self.parts.a.rows(state, keys), self.parts.b.rows(state, keys)))


def draw_rule(dice: Dice, name: str, state: State, with_functions: bool) -> Rule:
    roots = ROOTS[::-1] if dice.chance(0.8) else ROOTS
    a, b = (Source(root, not state.tables[root].partitioned and dice.chance(0.1)) for root in roots)
    identity, truth = (dice.pick(list(names)) if dice.chance(0.3) else "" for names in (IDENTITIES, TRUTHS))
    parts = Parts(a, b, dice.pick(["a.*", "a.*", "a.id", "a.id, a.qty, a.note"]), dice.between(2, 4), dice.chance(0.2),
                  identity if with_functions else "", truth if with_functions else "")
    return Rule(name, dice.weighted(TIMINGS), dice.weighted(SHAPES), parts)
