"""The pieces of a rule. Each carries its SQL and what it contributes to the identity of a violation.

Beside its own SQL, a FROM item or query has a *traced* form: the same rows, with extra columns h0, h1, ... that hold
every value that could identify them. Once the rule is complete, the columns that its conditions read are known, and
the brute-force query selects just those from the traced form.
"""

from __future__ import annotations

import enum
import itertools
from dataclasses import dataclass, field, replace
from typing import Iterable, Iterator, Sequence

from differential.datatypes import Kind
from differential.schema import Schema


class Role(enum.Enum):
    ALWAYS = "identifies: a primary key, a group's key, a function's output, a result column or a UNION branch"
    IF_READ = "identifies if a condition reads it"
    UNSURE = "may or may not identify"
    GAP = "may not grow"


@dataclass(eq=False)
class Slot:
    """A value that could identify a violation, such as one column of one occurrence of a table."""

    role: Role


Slots = frozenset[Slot]


@dataclass(frozen=True)
class Reads:
    sure: Slots = frozenset()
    unsure: Slots = frozenset()  # the semantics can be read either way
    sides: Slots = frozenset()  # compared with an aggregate, so they do not identify
    arguments: Slots = frozenset()  # passed to a function in FROM, so they do not identify

    def __or__(self, other: Reads) -> Reads:
        return Reads(self.sure | other.sure, self.unsure | other.unsure, self.sides | other.sides,
                     self.arguments | other.arguments)

    def inside_condition(self) -> Reads:
        """What a condition reads through a subquery. No gap leaves a subquery to stand in for the sides."""
        return Reads(self.sure | self.arguments, self.unsure | self.sides)

    def inside_result(self) -> Reads:
        """What is read through an aggregate subquery, or a LATERAL one that its result or its groups identify."""
        return Reads(self.sure, self.unsure | self.sides | self.arguments)


def merge(reads: Iterable[Reads]) -> Reads:
    total = Reads()
    for part in reads:
        total |= part
    return total


@dataclass(frozen=True)
class Term:
    """A column, an expression or a condition."""

    sql: str
    kind: Kind = Kind.BOOLEAN
    reads: Reads = Reads()
    # Straight from a table. Any other value may be either of two equal ones, such as 1.0 and 1.00, so a rule that
    # looked at its spelling would not be deterministic.
    stored: bool = False
    aggregate: bool = False
    gaps: tuple[str, ...] = ()
    inner_gaps: tuple[str, ...] = ()  # those inside its subqueries, which may or may not be allowed to grow


def compose(template: str, *parts: Term, kind: Kind = Kind.BOOLEAN) -> Term:
    return Term(template.format(*(part.sql for part in parts)), kind, merge(part.reads for part in parts),
                gaps=tuple(gap for part in parts for gap in part.gaps),
                inner_gaps=tuple(gap for part in parts for gap in part.inner_gaps))


def joined(separator: str, parts: Sequence[Term]) -> Term:
    return compose(separator.join(["{}"] * len(parts)), *parts)


@dataclass(frozen=True)
class Witness:
    """The SQL that gives a slot's value: text for an identity, numeric for a gap."""

    sql: str
    slot: Slot


def witness(term: Term, role: Role = Role.ALWAYS) -> Witness:
    return Witness(term.kind.canonical(term.sql), Slot(role))


def gap_witnesses(condition: Term) -> list[Witness]:
    return ([Witness(gap, Slot(Role.GAP)) for gap in condition.gaps]
            + [Witness(gaps, Slot(Role.UNSURE)) for gaps in condition.inner_gaps])


@dataclass(frozen=True)
class Source:
    """One or more FROM items."""

    sql: str
    traced: str
    columns: list[Term]
    witnesses: list[Witness]
    reads: Reads = Reads()
    idioms: list[Term] = field(default_factory=list)  # conditions that people write about such a source
    key: list[Term] = field(default_factory=list)  # determines `dependents`, which GROUP BY may then leave out
    dependents: list[Term] = field(default_factory=list)


@dataclass(frozen=True)
class Query:
    """A SELECT whose columns are named c0, c1, ..."""

    sql: str
    traced: str
    outputs: list[Term]
    slots: list[Slot]
    reads: Reads
    idioms: tuple[str, ...] = ()  # templates over the outputs

    def prefixed(self, prefix: str) -> Query:
        return replace(self, sql=prefix + self.sql, traced=prefix + self.traced)


@dataclass(frozen=True)
class Block:
    """A SELECT from its FROM clause on."""

    sql: str
    traced: str
    source: Source
    witnesses: list[Witness]
    reads: Reads

    def select(self, outputs: list[Term]) -> Query:
        hidden = [f"{each.sql} AS h{number}" for number, each in enumerate(self.witnesses)]
        return Query(f"SELECT {', '.join(named(outputs))} {self.sql}",
                     f"SELECT {', '.join(named(outputs) + hidden)} {self.traced}",
                     outputs, [each.slot for each in self.witnesses], self.reads)


def named(outputs: Sequence[Term]) -> list[str]:
    return [f"{output.sql} AS c{number}" for number, output in enumerate(outputs)]


def identified_by_result(sql: str, kinds: Sequence[Kind], reads: Reads, idioms: tuple[str, ...] = ()) -> Query:
    """The last line of the identity table: anything else is identified by the columns of its result."""
    hidden = ", ".join(f"{kind.canonical(f'c{number}')} AS h{number}" for number, kind in enumerate(kinds))
    return Query(sql, f"SELECT *, {hidden} FROM ({sql}) result", [Term("", kind) for kind in kinds],
                 [Slot(Role.ALWAYS) for _ in kinds], reads.inside_result(), idioms)


def split_into_denials(sql: str, branches: Sequence[Query]) -> Query:
    """Each branch is a denial of its own: it keeps its rows and its slots, and is told from the others by number."""
    width = len(branches[0].outputs)
    slots = [slot for branch in branches for slot in branch.slots]
    selects = []
    for number, branch in enumerate(branches):
        own = {slot: f"h{at}" for at, slot in enumerate(branch.slots)}
        hidden = [own.get(slot, "NULL::numeric" if slot.role is Role.GAP else "NULL::text") for slot in slots]
        columns = [f"c{at}" for at in range(width)]
        columns += [f"{value} AS h{at}" for at, value in enumerate([*hidden, f"'{number}'::text"])]
        selects.append(f"SELECT {', '.join(columns)} FROM ({branch.traced}) branch")
    outputs = [Term("", first.kind, merge(branch.outputs[at].reads for branch in branches))
               for at, first in enumerate(branches[0].outputs)]
    return Query(sql, " UNION ALL ".join(selects), outputs, [*slots, Slot(Role.ALWAYS)],
                 merge(branch.reads for branch in branches))


class TooLarge(Exception):
    """The rule reads more tables than it was allowed."""


@dataclass
class Draft:
    """What accumulates while one rule is generated."""

    schema: Schema
    most_tables: int
    constructs: set[str] = field(default_factory=set)
    occurrences: list[str] = field(default_factory=list)  # a table's name for each time that the rule reads it
    setup: list[str] = field(default_factory=list)  # views and functions
    prefix: str = ""  # keeps their names apart from another rule's
    numbers: Iterator[int] = field(default_factory=lambda: itertools.count(1))

    def read(self, tables: Sequence[str]) -> None:
        self.occurrences += tables
        if len(self.occurrences) > self.most_tables:
            raise TooLarge


@dataclass(frozen=True)
class Named:
    """A view or CTE, which the rule may read again."""

    name: str
    query: Query
    occurrences: list[str]
    definition: str = ""


@dataclass(frozen=True)
class Context:
    """A position in the rule."""

    draft: Draft
    depth: int  # how many more subqueries may nest
    outer: list[Term] = field(default_factory=list)  # the columns of enclosing queries, the nearest first
    nearest: list[Term] = field(default_factory=list)  # those that a subquery here should be correlated with
    ctes: list[Named] | None = None  # the enclosing WITH list, if there is room for one
    negations: int = 0

    def note(self, *constructs: str) -> None:
        self.draft.constructs.update(constructs)

    def alias(self, stem: str) -> str:
        return f"{stem}{next(self.draft.numbers)}"

    def nested(self, columns: Sequence[Term] = ()) -> Context:
        """For a subquery that sees these columns too."""
        return replace(self, depth=self.depth - 1, outer=[*columns, *self.outer], nearest=list(columns))

    def detached(self) -> Context:
        """For a subquery that sees no enclosing query."""
        return replace(self, depth=self.depth - 1, outer=[], nearest=[])


def with_clause(ctes: Sequence[Named]) -> str:
    definitions = [cte.definition.removeprefix("RECURSIVE ") for cte in ctes]
    recursive = "RECURSIVE " if any(cte.definition.startswith("RECURSIVE ") for cte in ctes) else ""
    return f"WITH {recursive}{', '.join(definitions)} " if ctes else ""
