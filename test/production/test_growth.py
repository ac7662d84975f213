"""Large rules. Most sizes are such that work which doubled at each level would never end."""

import re
from pathlib import Path

import pytest

TOO_COMPLEX = "54001"
MB = 1024 * 1024
LEVELS = 36


@pytest.fixture(autouse=True)
def tables(admin):
    admin.run("""CREATE TABLE t (id int PRIMARY KEY, p int, a int); CREATE INDEX ON t (p);
                 CREATE TABLE u (id int PRIMARY KEY, p int, a int); CREATE INDEX ON u (p)""")


def nest(step, base, levels=LEVELS):
    """In `step`, {s} is the level inside, {i} its number, and {o} the next."""
    for level in range(levels):
        base = step.format(s=base, i=level, o=level + 1)
    return base


def in_conditions(step):
    return f"SELECT x{LEVELS}.id FROM t x{LEVELS} WHERE {nest(step, 'true')}"


def in_from(step, base, condition, levels=LEVELS):
    return f"SELECT q.p FROM ({nest(step, base, levels)}) q WHERE {condition}"


def listed(item, separator=", ", count=1000):
    return separator.join(item.format(i=i) for i in range(count))


def high_water_mark(session):
    return int(re.search(r"VmHWM:\s*(\d+)", Path(f"/proc/{session.pid}/status").read_text())[1]) * 1024


NESTED = {
    "not exists": in_conditions("NOT EXISTS (SELECT FROM u x{i} WHERE x{i}.p = x{o}.id AND {s})"),
    "exists under or": in_conditions("(x{o}.a = 1 OR EXISTS (SELECT FROM u x{i} WHERE x{i}.p = x{o}.id AND {s}))"),
    "lookups": in_conditions("coalesce((SELECT x{i}.a FROM u x{i} WHERE x{i}.id = x{o}.p AND {s}), 1) > 0"),
    "full joins": in_from("SELECT DISTINCT q.p, q.a FROM ({s}) q FULL JOIN u ON u.id = q.p", "TABLE t", "a > 0"),
    "merged columns": f"SELECT id FROM t {listed('FULL JOIN u u{i} USING (id)', ' ', LEVELS)} WHERE id > 0",
    "column read twice": in_from("SELECT p, greatest(a, a) AS a FROM ({s}) q OFFSET 0", "TABLE t", "a > 0"),
    "grouped twice": in_from("SELECT p, least(max(a), min(a)) AS a FROM ({s}) q GROUP BY p", "TABLE t", "a > 0"),
    "test read twice": in_from("SELECT p, (b AND p > 0) OR (b AND p < {i}) AS b FROM ({s}) q OFFSET 0",
                               "SELECT p, count(*) > 0 AS b FROM t GROUP BY p", "b"),
}


@pytest.mark.parametrize("name", NESTED)
def test_deep_nesting_is_enforced(admin, name):
    admin.declare("deep", NESTED[name])
    admin.rejects("INSERT INTO t VALUES (1, 1, 1)")
    assert admin.rows("SELECT * FROM icsimp.describe('deep')")


PAIRS = listed("({i}, {i})")
FLAT = {
    "pairs": f"SELECT id FROM t WHERE (p, a) IN ({PAIRS})",
    "not pairs": f"SELECT id FROM t WHERE NOT ((p, a) NOT IN ({PAIRS}))",
    "pairs in a function": f"SELECT id FROM t WHERE coalesce((p, a) IN ({PAIRS}), false)",
    "values": f"SELECT id FROM t JOIN (VALUES {PAIRS}) v (p, a) USING (p, a)",
    "case": f"SELECT id FROM t WHERE CASE {listed('WHEN p = {i} THEN a = {i}', ' ')} END",
    "except": f"SELECT a FROM t EXCEPT {listed('SELECT {i}', ' EXCEPT ', 600)}",
    "intersect": f"SELECT a FROM t INTERSECT {listed('SELECT 999', ' INTERSECT ', 600)}",
}


@pytest.mark.parametrize("name", FLAT)
def test_list_is_not_nesting(admin, name):
    admin.declare("long", FLAT[name])
    admin.accepts("INSERT INTO t VALUES (1, 2, 3)")
    admin.rejects("INSERT INTO t VALUES (2, 999, 999)")


def test_rule_with_a_long_list_follows_a_new_column_type(admin):
    admin.declare("long", FLAT["pairs"])
    admin.run("ALTER TABLE t ALTER a TYPE bigint")
    admin.rejects("INSERT INTO t VALUES (2, 999, 999)")


@pytest.mark.parametrize("measure, limit", [
    (nest("CASE {s} WHEN 1 THEN 2 WHEN 2 THEN 3 END", "count(*)"), "1000000 terms"),
    (nest("({s} > 0)::int", "count(*)"), "1000000 terms"),
    (nest("twice0({s})", "count(*)"), "1000000 terms"),
    (f"twice{LEVELS}(count(*))", "10000 calls"),
    (f"twice{LEVELS}(p)", "10000 calls"),
], ids=["case", "flags", "arguments", "calls on a measure", "calls"])
def test_what_doubles_at_each_level_is_refused_in_little_memory(admin, measure, limit):
    for level in range(LEVELS + 1):
        half = f"twice{level - 1}(x)" if level else "x"
        admin.run(f"CREATE FUNCTION twice{level}(x bigint) RETURNS bigint IMMUTABLE RETURN {half} + {half}")
    before = high_water_mark(admin)
    declaration = f"SELECT icsimp.add_constraint('huge', 'SELECT p FROM t GROUP BY p HAVING {measure} > 1')"
    assert limit in str(admin.fails(declaration, TOO_COMPLEX))
    assert high_water_mark(admin) - before < 32 * MB


WIDE = {
    "subqueries": "SELECT id FROM t WHERE a > 0 AND " + listed(
        "NOT EXISTS (SELECT FROM t x{i} WHERE x{i}.p = t.id AND x{i}.a = -{i})", " AND ", 60),
    "joins": "SELECT t.id FROM t " + listed("LEFT JOIN t x{i} ON x{i}.id = t.p", " ", 25) + " WHERE t.a > 0",
}


@pytest.mark.parametrize("name", WIDE)
def test_many_uses_of_a_table_are_predicted_in_bounded_memory(admin, name):
    admin.run("INSERT INTO t VALUES (7, 8, 9)")
    admin.declare("wide", WIDE[name])
    before = high_water_mark(admin)
    for change, added in [("INSERT INTO t VALUES (1, 1, 1)", [({"id": 1},)]), ("INSERT INTO t VALUES (1, 1, 0)", [])]:
        assert admin.rows("SELECT violation FROM icsimp.pretest(%s)", [change]) == added
    admin.run("SELECT count(*) FROM icsimp.explain('wide')")
    assert high_water_mark(admin) - before < 150 * MB


def test_pre_tests_that_leave_subqueries_out_give_the_same_verdicts(admin):
    admin.run("INSERT INTO t VALUES (1, 1, 1), (2, 2, 2); INSERT INTO u VALUES (1, 1, 3), (2, 1, 4)")
    admin.declare("wide", "SELECT id FROM t WHERE " + listed(
        "NOT EXISTS (SELECT FROM u u{i} WHERE u{i}.p = t.id AND u{i}.a = {i})", " AND ", 20), "row")
    admin.accepts("DELETE FROM u WHERE id = 1")
    admin.rejects("DELETE FROM u WHERE id = 2")
    admin.accepts("INSERT INTO u VALUES (3, 2, 99); DELETE FROM u WHERE id = 3")


def test_escapes_are_in_the_databases_encoding(db, open_session):
    db.cluster.run("createdb", "-T", "template0", "-E", "LATIN1", "--locale", "C", "growth_latin1")
    latin = open_session(db.cluster, "growth_latin1")
    try:
        latin.run("CREATE EXTENSION icsimp; CREATE TABLE word (spelling text)")
        latin.declare("no_cafe", r"SELECT spelling FROM word WHERE spelling IN (E'caf\xe9', E'th\351')")
        latin.rejects("INSERT INTO word VALUES ('café')")
    finally:
        db.cluster.run("dropdb", "--force", "growth_latin1")
