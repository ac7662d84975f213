"""Rule shapes, each with its brute force."""

from collections import Counter
from dataclasses import dataclass
from itertools import combinations
from typing import Callable

TIMINGS = ("statement", "row", "deferrable", "deferred")
FAILING_VALUE = 7


@dataclass(frozen=True)
class Rule:
    name: str
    definition: str
    violations: Callable = None  # state -> {identity: how bad, or how many}
    offends: Callable = None  # (state before the statement, old row, new row), for a rule about changes
    options: str = ""
    can_sum: bool = False
    can_fail: bool = False
    timing: str = "statement"
    summarize: bool = False
    warns: bool = False

    @property
    def declaration(self):
        options = self.options + ", summarize => true" * self.summarize + ", on_violation => 'warn'" * self.warns
        return f"SELECT icsimp.add_constraint('{self.name}', '{self.definition}', '{self.timing}'{options})"

    @property
    def features(self):
        return (f"rule {self.name}", f"timing {self.timing}", *["summarize"] * self.summarize)


def total(rows):
    return sum(row.v for row in rows)


def identity(row):
    """Only account has a primary key."""
    return row.id if row.table == "account" else None


def grouped(name, having, excess):
    def violations(state):
        return {k: gap for k, rows in state.groups["entry"].items() if (gap := excess(state, k, rows)) > 0}

    return Rule(name, f"SELECT k FROM entry e GROUP BY k HAVING {having}", violations, can_sum=True)


def covered(size):
    return grouped("covered", "sum(v) < 0", lambda state, k, rows: -total(rows))


def floor(size):
    """Unlike `covered`, a group's first row can break it with a deposit."""
    return grouped("floor", "sum(v) < 4", lambda state, k, rows: 4 - total(rows))


def quota(size):
    return grouped("quota", f"count(*) > {size + 1}", lambda state, k, rows: len(rows) - size - 1)


def two_counts(size):
    return grouped("two_counts", f"count(*) > {size} + (SELECT count(*) FROM account a WHERE a.k = e.k)",
                   lambda state, k, rows: len(rows) - size - len(state.group("account", k)))


def fixed_count(size):
    return grouped("fixed_count", f"(SELECT count(*) FROM account WHERE k = 1) + {size} < count(*)",
                   lambda state, k, rows: len(rows) - size - len(state.group("account", 1)))


def capacity(size):
    def violations(state):
        excess = len(state.table("entry")) - 3 * size
        return {(): excess} if excess > 0 else {}

    return Rule("capacity", f"SELECT count(*) FROM entry HAVING count(*) > {3 * size}", violations, can_sum=True)


def reference(name, table, target):
    def violations(state):
        return Counter((identity(row), k) for k, rows in state.groups[table].items() if not state.group(target, k)
                       for row in rows)

    return Rule(name, f"SELECT k FROM {table} r WHERE NOT EXISTS (SELECT FROM {target} t WHERE t.k = r.k)", violations)


def known(size):
    return reference("known", "entry", "account")


def used(size):
    return reference("used", "account", "entry")


def pairs(state, table):
    return (pair for rows in state.groups[table].values() for pair in combinations(sorted(rows), 2))


def table_of_pairs(size):
    """Large groups have too many pairs."""
    return "entry" if size < 10 else "account"


def distinct(size):
    table = table_of_pairs(size)
    return Rule("one_value", f"SELECT a.id FROM {table} a JOIN {table} b ON a.k = b.k AND a.v = b.v AND a.id <> b.id",
                lambda state: {(a.id, b.id, a.k, a.v): 1 for a, b in pairs(state, table) if a.v == b.v})


def unique(size):
    return Rule("one_key", "SELECT a.id FROM account a JOIN account b ON a.k = b.k AND a.id < b.id",
                lambda state: {(a.id, b.id, a.k): 1 for a, b in pairs(state, "account")})


def overlap(size):
    table = table_of_pairs(size)
    return Rule("apart", f"SELECT a.k, a.id, b.id AS other, 2 - abs(a.v - b.v) AS depth FROM {table} a JOIN {table} b "
                         "ON a.k = b.k AND a.id < b.id AND int4range(a.v, a.v + 2) && int4range(b.v, b.v + 2)",
                lambda state: {(a.k, a.id, b.id): 2 - abs(a.v - b.v) for a, b in pairs(state, table)
                               if abs(a.v - b.v) < 2},
                options=", identity => 'k, id, other', gap => 'depth'")


def fallible(size):
    """The other branch makes a rule that can fail take commit locks and keep totals."""
    sums = covered(size)

    def violations(state):
        rows = Counter(("row", row.v) for row in state.table("entry") if row.v - FAILING_VALUE in (0, 1))
        return {**sums.violations(state), **rows}

    return Rule("fallible", f"SELECT k FROM entry WHERE 60 / (v - {FAILING_VALUE}) = 60 UNION ALL {sums.definition}",
                violations, can_sum=True, can_fail=True)


def steady(size):
    """A move to another partition is neither a delete nor a loss."""
    def offends(state, old, new):
        return old and old.table == "entry" and (new.v < old.v - 2 if new else old.v == 5)

    return Rule("steady", "ON UPDATE OR DELETE OF entry REJECT WHEN coalesce(NEW.v < OLD.v - 2, OLD.v = 5)",
                offends=offends)


def frozen(size):
    def offends(state, old, new):
        return new and new.table == "entry" and new.v < 0 and any(row.v > 4 for row in state.group("account", new.k))

    return Rule("frozen", "ON INSERT OR UPDATE OF entry REJECT WHEN NEW.v < 0 AND "
                          "EXISTS (SELECT FROM account a WHERE a.k = NEW.k AND a.v > 4)", offends=offends)


def settled(size):
    def offends(state, old, new):
        return not new and old.table == "account" and any(row.v < -3 for row in state.group("entry", old.k))

    return Rule("settled", "ON DELETE OF account REJECT WHEN EXISTS (SELECT FROM entry e WHERE e.k = OLD.k "
                           "AND e.v < -3)", offends=offends)


SHAPES = {covered: 6, floor: 2, quota: 2, two_counts: 1, fixed_count: 1, capacity: 1, known: 1.5, used: 1.5,
          distinct: 1, unique: 1, overlap: 1, fallible: 1.5, steady: 1, frozen: 1, settled: 1}
