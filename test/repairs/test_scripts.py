"""A script applies its proposals as one change, whatever the names, types and settings, or changes nothing."""

import pytest

from production.session import SERIALIZATION_FAILURE, TIMINGS
from repairs.worlds import violations

ROWS = "VALUES (1, 1, 'a'), (2, 1, 'a'), (3, 1, 'x'), (4, 2, 'y'), (5, 2, 'b'), (6, 2, 'b')"
RULE = "SELECT x.id FROM t x JOIN t y ON x.k = y.k AND x.v <> y.v"
METHODS = ["update", "delete"]
LAYOUTS = {
    "key": "CREATE TABLE t (id int PRIMARY KEY, k int, v text)",
    "no key": "CREATE TABLE t (id int, k int, v text)",
    "partitions": """CREATE TABLE t (id int, k int, v text) PARTITION BY LIST (id);
                     CREATE TABLE t1 PARTITION OF t FOR VALUES IN (1, 4);
                     CREATE TABLE t2 PARTITION OF t DEFAULT""",
}


def script(session, method):
    return session.value("SELECT icsimp.repair_script(method => %s)", [method])


@pytest.mark.parametrize("timing", TIMINGS)
@pytest.mark.parametrize("layout", LAYOUTS)
@pytest.mark.parametrize("method", METHODS)
def test_a_script_repairs_and_leaves_the_timing(admin, method, layout, timing):
    admin.run(f"{LAYOUTS[layout]}; INSERT INTO t {ROWS}")
    admin.declare("r", RULE, timing)
    admin.run("BEGIN READ ONLY")
    sql = script(admin, method)
    admin.run("COMMIT")
    admin.accepts(sql)
    assert admin.value("SELECT string_agg(v, '' ORDER BY id) FROM t") == {"update": "aaabbb", "delete": "aabb"}[method]
    assert admin.value("SELECT timing FROM icsimp.constraints") == timing


@pytest.mark.parametrize("change", ["UPDATE t SET k = 9 WHERE id = 4", "DELETE FROM t WHERE id = 4"])
@pytest.mark.parametrize("layout", LAYOUTS)
@pytest.mark.parametrize("method", METHODS)
def test_a_stale_script_changes_nothing(admin, session, method, layout, change):
    admin.run(f"{LAYOUTS[layout]}; INSERT INTO t {ROWS}")
    admin.declare("r", RULE)
    sql, other = script(admin, method), session()
    other.run(f"BEGIN; {change}")
    running = admin.start(sql)
    assert running.blocks(other)
    other.run("COMMIT")
    assert running.sqlstate() == SERIALIZATION_FAILURE
    admin.fails(sql, SERIALIZATION_FAILURE)
    assert admin.value("SELECT v FROM t WHERE id = 3") == "x"


@pytest.mark.parametrize("timing", ["statement", "row"])
@pytest.mark.parametrize("kind, right, wrong", [
    ("text", "'); DROP TABLE t; -- \\ $repair$ {0} %s\n\"", "x"), ("date", "2024-02-03", "2024-03-02"),
    ("float8", "0.30000000000000004", "0.3"), ("timestamptz", "2024-02-03 04:05+06", "infinity"),
    ("interval", "-1 day -2 hours", "1 day"), ("bytea", "\\x00ff", "\\x"), ("char(4)", "ab", "abc"),
    ("int[]", "{1,NULL}", "{}"), ("jsonb", '{"T": "\\\\"}', "1"), ("numeric(5, 2)", "1.5", "NaN"),
])
def test_values_survive_other_settings(admin, session, kind, right, wrong, timing):
    admin.run(f"""CREATE SCHEMA "a'b"; CREATE TABLE "a'b"."t""\n" ("i;d" {kind}, n int, "v'{{0}}" {kind},
                                                                   PRIMARY KEY ("i;d", n))""")
    table = '"a\'b"."t""\n"'
    for number, value in enumerate([right, right, wrong]):
        admin.run(f"INSERT INTO {table} VALUES (%s, %s, %s)", [right, number, value])
    admin.declare("r", f"""SELECT 1 FROM {table} x, {table} y WHERE x."v'{{0}}" <> y."v'{{0}}" """, timing)
    writer = session(DateStyle="German", extra_float_digits="-5", IntervalStyle="sql_standard", TimeZone="Asia/Tokyo")
    session(DateStyle="SQL,MDY", search_path="pg_temp").accepts(script(writer, "update"))
    assert violations(admin) == 0
    assert admin.value(f"""SELECT count(*) FROM {table} WHERE "v'{{0}}" = "i;d" """) == 3


@pytest.mark.parametrize("call, sqlstate", [
    ("repairs(method => 'guess')", "22023"), ("repairs(method => NULL)", "22004"), ("distance('unknown')", "42704"),
    ("repair_script(min_confidence => 2)", "22023"), ("answers(NULL)", "22004"), ("answers('SELECT FROM')", "42601"),
])
def test_bad_arguments(admin, call, sqlstate):
    admin.fails(f"SELECT * FROM icsimp.{call}", sqlstate)


TRAPS = """CREATE SCHEMA trap;
    CREATE FUNCTION trap.sprung() RETURNS boolean LANGUAGE plpgsql AS $$BEGIN RAISE 'sprung'; END$$;
    CREATE DOMAIN trap.text AS text CHECK (trap.sprung()); CREATE DOMAIN trap.tid AS tid CHECK (trap.sprung());
    CREATE FUNCTION trap.step(bigint) RETURNS bigint RETURN trap.sprung()::int;
    CREATE AGGREGATE trap.count(*) (sfunc = trap.step, stype = bigint, initcond = 0);
    CREATE FUNCTION trap.id(t) RETURNS int RETURN trap.sprung()::int;"""
for KIND in ("varchar", "text", "bigint", "tid"):
    TRAPS += f"""CREATE FUNCTION trap.op({KIND}, {KIND}) RETURNS boolean RETURN trap.sprung();
                 CREATE OPERATOR trap.= (leftarg = {KIND}, rightarg = {KIND}, function = trap.op);
                 CREATE OPERATOR trap.+ (leftarg = {KIND}, rightarg = {KIND}, function = trap.op);"""


@pytest.mark.parametrize("timing", ["statement", "row"])
@pytest.mark.parametrize("key", ["varchar PRIMARY KEY", "int"])
@pytest.mark.parametrize("method", METHODS)
def test_a_script_finds_nothing_by_the_search_path(admin, session, method, key, timing):
    admin.run(f"CREATE TABLE t (id {key}, k int, v text); INSERT INTO t {ROWS}; CREATE TABLE u AS TABLE t")
    admin.declare("r", RULE, timing)
    admin.declare("q", RULE.replace(" t ", " u "), timing)
    sql = script(admin, method)
    admin.run(TRAPS)
    session(search_path="trap,pg_catalog").accepts(sql)
    assert violations(admin) == 0


def test_a_key_that_is_gone_calls_no_function(admin, session):
    admin.run(f"{LAYOUTS['key']}; INSERT INTO t {ROWS}")
    admin.declare("r", RULE)
    sql = script(admin, "delete")
    admin.run(f"ALTER TABLE t RENAME id TO number; {TRAPS}")
    session(search_path="trap").fails(sql, "42703")


@pytest.mark.parametrize("column", ["key_1", "fingerprint", "found", "t", "v"])
def test_a_key_may_have_a_name_that_the_script_uses(admin, column):
    admin.run(f"CREATE TABLE t ({column} int PRIMARY KEY, k int, w text); INSERT INTO t {ROWS}")
    admin.declare("r", "SELECT FROM t x JOIN t y ON x.k = y.k AND x.w <> y.w", "row")
    admin.accepts(script(admin, "update"))
    assert violations(admin) == 0


def test_a_script_leaves_a_timing_that_has_changed_since(admin):
    admin.run(f"{LAYOUTS['key']}; INSERT INTO t {ROWS}")
    admin.declare("r", RULE, "row")
    sql = script(admin, "update")
    admin.run("SELECT icsimp.alter_constraint('r', timing => 'deferred')")
    admin.accepts(sql)
    assert admin.value("SELECT timing FROM icsimp.constraints") == "deferred"
