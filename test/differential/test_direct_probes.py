"""Direct probes agree with the executor, on rules that are drawn so that their plans are direct ones."""

import random

import pytest

from production.ledger import counter
from production.session import REJECTED, Session

TABLES = ("p", "q", "r")
SCHEMA = "".join(f"""CREATE TABLE {table} (id serial PRIMARY KEY, a int, b int, area int4range);
                     CREATE INDEX ON {table} (a); CREATE INDEX ON {table} (b DESC, a);
                     CREATE INDEX ON {table} USING gist (area);""" for table in TABLES)
RULES_PER_SEED = 30
WRITES_PER_RULE = 12


class Author:
    def __init__(self, seed):
        self.dice = random.Random(seed)
        self.aliases = 0

    def source(self):
        self.aliases += 1
        return self.dice.choice(TABLES), f"t{self.aliases}"

    def column(self, alias):
        return f"{alias}.{self.dice.choice('aab')}"

    def value(self, outer):
        """`outer` lists the columns that may be read."""
        return self.dice.choice([*outer, *outer, str(self.dice.randrange(3))])

    def rows(self, outer, depth):
        table, alias = self.source()
        conditions = [f"{self.column(alias)} = {self.value(outer)}"]
        if self.dice.random() < 0.1:
            conditions = [f"{alias}.area @> {self.value(outer)}"]
        if depth and self.dice.random() < 0.5:
            conditions.append(self.condition([*outer, self.column(alias)], depth - 1))
        return f"FROM {table} {alias} WHERE {' AND '.join(conditions)}"

    def count(self, outer, depth):
        return f"(SELECT count(*){self.dice.choice(['', '', '', ' + 1'])} {self.rows(outer, depth)})"

    def compare(self, left, right):
        left, right = self.dice.sample([left, right], 2)
        return f"{left} {self.dice.choice(['<', '<', '<=', '=', '<>'])} {right}"

    def condition(self, outer, depth):
        return self.dice.choice([
            lambda: f"EXISTS (SELECT {self.rows(outer, depth)})",
            lambda: f"NOT EXISTS (SELECT {self.rows(outer, depth)})",
            lambda: self.compare(self.count(outer, depth), self.value(outer)),
            lambda: self.compare(self.count(outer, depth), self.count(outer, 0)),
            lambda: f"({self.condition(outer, 0)} {self.dice.choice(['AND', 'OR'])} {self.condition(outer, 0)})",
        ])()

    def rule(self):
        (table, x), (other, y) = self.source(), self.source()
        key, far = self.column(x), self.column(y)
        return self.dice.choice([
            lambda: f"SELECT FROM {table} {x} WHERE {self.condition([key], 1)}",
            lambda: f"""SELECT FROM {table} {x} {self.dice.choice(['', 'LEFT'])} JOIN {other} {y} ON {y}.a = {key}
                        WHERE {self.condition([key, far], 1)}""",
            lambda: f"""SELECT FROM {table} {x} GROUP BY {key}
                        HAVING {self.compare('count(*)', self.count(self.dice.choice([[], [key]]), 1))}""",
            lambda: f"""SELECT FROM {table} {x} GROUP BY {key}
                        HAVING {self.compare('count(*)', 2)} AND {self.condition([key], 0)}""",
            lambda: f"""SELECT FROM {table} {x}, LATERAL (SELECT count(*) AS n {self.rows([key], 1)}) {y}
                        WHERE {self.compare(f'{y}.n', self.count([key, f'{x}.b'], 0))}""",
            lambda: f"""SELECT FROM (SELECT a, count(*) AS n FROM {table} GROUP BY a) {x}
                        JOIN (SELECT a, count(*) AS n FROM {other} GROUP BY a) {y} USING (a)
                        WHERE {self.compare(f'{x}.n', f'{y}.n')}""",
        ])()

    def number(self):
        return self.dice.choice(["NULL", 0, 0, 1, 1, 2, 3])

    def insert(self, table, rows):
        values = (f"({self.number()}, {self.number()}, int4range({self.dice.randrange(3)}, 3))" for _ in range(rows))
        return f"INSERT INTO {table} (a, b, area) VALUES {', '.join(values)}"

    def write(self):
        table, some = self.dice.choice(TABLES), f"id % 4 = {self.dice.randrange(4)}"
        return self.dice.choice([self.insert(table, 1), self.insert(table, 3), f"DELETE FROM {table} WHERE {some}",
                                 f"UPDATE {table} SET {self.dice.choice('ab')} = {self.number()} WHERE {some}"])


@pytest.fixture
def admin(db):
    session = Session(db.connection)
    session.run("SET icsimp.direct_probes = verify; SET icsimp.post_test = simplified; SET jit = off")
    return session


@pytest.mark.parametrize("seed", [*range(3), *(pytest.param(seed, marks=pytest.mark.slow) for seed in range(3, 40))])
def test_random_counts_and_subqueries(admin, seed):
    author = Author(seed)
    admin.run(SCHEMA + ";".join(author.insert(table, 8) for table in TABLES))
    # Index-only scans then meet pages that are all visible, until the first write to each.
    admin.run("VACUUM p, q, r")
    verdicts, rules_verified = set(), 0
    for _ in range(RULES_PER_SEED):
        rule, verified = author.rule(), counter(admin, "verified_probes")
        admin.run("BEGIN")
        admin.declare("rule", rule, author.dice.choice(["statement", "statement", "row"]))
        for _ in range(WRITES_PER_RULE):
            write = author.write()
            error = admin.attempt(f"SAVEPOINT s; {write}")
            assert not error or error.pgcode == REJECTED, f"{rule}\n{write}\n{error}"
            verdicts.add(error is None)
            admin.run("ROLLBACK TO s" if error else "RELEASE s")
        admin.run("ROLLBACK")
        rules_verified += counter(admin, "verified_probes") > verified
    assert verdicts == {True, False}
    assert rules_verified > RULES_PER_SEED / 3


@pytest.mark.parametrize("index", ["(room, ends)", "(room, starts)", "(room, ends, starts) INCLUDE (id)", "(ends)"])
def test_random_narrowed_scans(admin, index):
    """Periods of any length lie over each other, and a rule that only warns goes on probing after it has found one."""
    dice = random.Random(index)

    def bookings(count):
        for _ in range(count):
            starts = dice.randrange(3000)
            ends = starts + dice.choice([-1, 0, 1, 2, 3, 5, 8, dice.randrange(90)])
            yield f"({dice.choice([1, 1, 1, 2])}, {dice.choice([*[starts] * 30, 'NULL'])}, {ends})"

    admin.run(f"""CREATE TABLE booking (room int, starts int, ends bigint, id serial PRIMARY KEY);
                  CREATE INDEX ON booking {index}; INSERT INTO booking VALUES {', '.join(bookings(200))}""")
    admin.declare("rule", """SELECT FROM booking a JOIN booking b ON a.id <> b.id AND a.room = b.room
                             WHERE a.starts < b.ends AND b.starts <= a.ends""", on_violation="warn")
    for _ in range(10):
        warnings = admin.warnings_of(f"""DELETE FROM booking WHERE id % 4 = {dice.randrange(4)};
                                         INSERT INTO booking VALUES {', '.join(bookings(60))}""")
        assert warnings and all("new violation" in warning for warning in warnings), warnings
    assert counter(admin, "narrowed_scans") > 300 and counter(admin, "verified_probes") > 300


@pytest.mark.parametrize("choice", ["on", "off", "verify"])
def test_each_count_keeps_its_own_value(admin, choice):
    admin.run(f"""SET icsimp.direct_probes = {choice}; {SCHEMA}
                  INSERT INTO p (a) VALUES (1), (1); INSERT INTO q (a) VALUES (7), (7)""")
    admin.declare("fits", "SELECT a FROM p GROUP BY a HAVING (SELECT count(*) FROM q WHERE a = 7) < count(*)")
    admin.accepts("INSERT INTO p (a) VALUES (2)")
    admin.rejects("INSERT INTO p (a) VALUES (1)")
    assert (counter(admin, "direct_probes") > 0) == (choice != "off")
    assert (counter(admin, "verified_probes") > 0) == (choice == "verify")
