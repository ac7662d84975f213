"""DDL that changes what a rule means, or takes it away, while others write to its tables."""

import pytest

from production.session import NOT_ALLOWED, REJECTED

SEATS = """CREATE TABLE seat (year int, course int) PARTITION BY LIST (year);
           CREATE TABLE seat_1 PARTITION OF seat FOR VALUES IN (1);
           INSERT INTO seat SELECT 1, 1 FROM generate_series(1, 3);"""
SIZE = "SELECT course FROM seat GROUP BY course HAVING bad_size(count(*))"
LOCKED = "SELECT count(*) FROM pg_locks WHERE pid = pg_backend_pid() AND relation = %s::regclass"


def function(name, body, language="sql", signature="(text) RETURNS text"):
    body = f"SELECT {body}" if language == "sql" else f"BEGIN RETURN {body}; END"
    return f"CREATE OR REPLACE FUNCTION {name}{signature} IMMUTABLE LANGUAGE {language} AS $${body}$$;"


def bad_size(body):
    return function("bad_size", body, signature="(n bigint) RETURNS boolean")


@pytest.mark.parametrize("is_seen", [True, False])
def test_a_new_body_makes_deletes_matter(admin, session, timing, is_seen):
    admin.run(SEATS + bad_size("n > 5"))
    admin.declare("size", SIZE, timing)
    if not is_seen:
        admin.run("ALTER EVENT TRIGGER icsimp_ddl_start DISABLE; ALTER EVENT TRIGGER icsimp_ddl_end DISABLE")
    admin.run(bad_size("n > 5 OR n < 3"))
    assert admin.is_enabled("size")
    session().rejects("DELETE FROM seat WHERE ctid = '(0,1)'")


@pytest.mark.parametrize("change", ["SET search_path = pg_catalog", "SECURITY DEFINER", "STRICT"])
def test_an_altered_function_leaves_the_rule_enforced(admin, timing, change):
    admin.run(SEATS + bad_size("n > 5") + "CREATE TABLE seat_2 AS SELECT 2 AS year, course FROM seat")
    admin.declare("size", SIZE, timing)
    admin.run(f"ALTER FUNCTION bad_size {change}")
    assert admin.is_enabled("size")
    admin.rejects("ALTER TABLE seat ATTACH PARTITION seat_2 FOR VALUES IN (2)")


def test_a_new_body_cannot_come_to_rely_on_unlogged_rows(admin):
    admin.run("CREATE TABLE course (id int); CREATE UNLOGGED TABLE seat (course int);" + bad_size("n > 5"))
    admin.declare("size", "SELECT id FROM course WHERE bad_size((SELECT count(*) FROM seat WHERE course = id))")
    admin.fails(bad_size("n < 3"), "42P16")


def test_a_disabled_rule_stays_so(admin):
    admin.run(SEATS + bad_size("n > 5"))
    admin.declare("size", SIZE)
    admin.run("SELECT icsimp.disable_constraint('size');" + bad_size("n < 3"))
    assert admin.is_enabled("size") is False


WORDS = f"""CREATE TYPE colour AS ENUM ('red'); CREATE TEXT SEARCH CONFIGURATION mine (COPY = simple);
    CREATE SCHEMA far; CREATE DOMAIN short AS text; CREATE TYPE pair AS (a text);
    CREATE TABLE word (id int PRIMARY KEY, w text DEFAULT 'Cats', c colour DEFAULT 'red');
    {function("norm", "lower($1)")} {function("other", "upper($1)")}
    {function("outer_sql", "norm($1)")} {function("outer_plpgsql", "norm($1)", "plpgsql")}
    {function("far.norm", "lower($1)")} {function("by_schema", "far.norm($1)")}
    CREATE OPERATOR !! (FUNCTION = norm, RIGHTARG = text); {function("by_operator", "!! $1")}
    {function("searched", "to_tsvector('mine', $1)::text")}
    {function("hidden", "to_tsvector('mine', $1)::text", "plpgsql")}
    {function("shout", "'RED'", signature="(colour) RETURNS text")}
    {function("by_cast", "$1::text", signature="(colour) RETURNS text")}"""
STEMMING = "ALTER TEXT SEARCH CONFIGURATION mine ALTER MAPPING FOR asciiword WITH english_stem"
KEYS = {
    "label": ("{}.c::text", "ALTER TYPE colour RENAME VALUE 'red' TO 'rot'"),
    "body": ("norm({}.w)", function("norm", "upper($1)")),
    "altered": ("norm({}.w)", "ALTER ROUTINE norm SET search_path = far"),
    "inner body": ("outer_sql({}.w)", function("norm", "upper($1)")),
    "under plpgsql": ("outer_plpgsql({}.w)", function("norm", "upper($1)")),
    "renamed": ("outer_sql({}.w)", "ALTER FUNCTION norm RENAME TO old; ALTER FUNCTION other RENAME TO norm"),
    "moved": ("by_schema({}.w)", "DROP FUNCTION far.norm; ALTER FUNCTION norm SET SCHEMA far"),
    "schema": ("far.norm({}.w)", "ALTER SCHEMA far RENAME TO away"),
    "operator": ("by_operator({}.w)",
                 "DROP OPERATOR !! (NONE, text); CREATE OPERATOR !! (FUNCTION = other, RIGHTARG = text)"),
    "cast": ("by_cast({}.c)", "CREATE CAST (colour AS text) WITH FUNCTION shout"),
    "domain": ("{}.w::short", "ALTER DOMAIN short ADD CHECK (VALUE <> '')"),
    "field": ("ROW({}.w)::pair::text", "ALTER TYPE pair RENAME ATTRIBUTE a TO b"),
    "text search": ("to_tsvector('mine', {}.w)::text", STEMMING),
    "text search in a body": ("searched({}.w)", STEMMING),
    "text search under plpgsql": ("hidden({}.w)", STEMMING),
}


def declare_unique(session, key, **options):
    session.declare("once", f"SELECT a.id FROM word a JOIN word b ON {key.format('a')} = {key.format('b')}"
                            " AND a.id < b.id", **options)


@pytest.mark.parametrize("name", KEYS)
def test_lock_keys_change_only_between_writers(admin, session, name):
    key, change = KEYS[name]
    admin.run(WORDS)
    declare_unique(admin, key)
    admin.run("BEGIN; INSERT INTO word VALUES (1); PREPARE TRANSACTION 'early'")
    try:
        changing = session().start(change)
        assert changing.blocks(admin)
        writing = session().start("INSERT INTO word VALUES (2)")
        assert writing.blocks(admin)
    finally:
        admin.run("COMMIT PREPARED 'early'")
    assert (changing.sqlstate(), writing.sqlstate()) == (None, REJECTED)


def test_a_rule_that_only_warns_waits_for_no_writer(admin, session):
    admin.run(WORDS)
    declare_unique(admin, "norm({}.w)", on_violation="warn")
    admin.run("BEGIN; INSERT INTO word VALUES (1)")
    assert not session().start(function("norm", "upper($1)")).blocks(session())


@pytest.mark.parametrize("statement", [
    function("unused", "$1"), function("norm", "$1", signature="(int) RETURNS int"),
    function("unused", "$1") + "ALTER FUNCTION unused STABLE; DROP FUNCTION unused CASCADE",
    "CREATE TYPE own AS ENUM ('a'); ALTER TYPE own RENAME VALUE 'a' TO 'b'",
    "CREATE OPERATOR ## (FUNCTION = norm, RIGHTARG = text)",
    "CREATE TEXT SEARCH CONFIGURATION own (COPY = simple);" + STEMMING.replace("mine", "own"),
], ids=["function", "overload", "altered", "label", "operator", "text search"])
def test_a_role_locks_no_table_through_what_no_rule_uses(keeper, clerk, admin, statement):
    admin.run(f"GRANT CREATE ON DATABASE {admin.value('SELECT current_database()')} TO keeper")
    keeper.run(WORDS)
    declare_unique(keeper, "outer_plpgsql({}.w)")
    clerk.run(f"BEGIN; {statement}")
    assert clerk.value(LOCKED, ["word"]) == 0


@pytest.mark.parametrize("statement", ["DROP FUNCTION bad_size CASCADE", "DROP VIEW size CASCADE", bad_size("false"),
                                       "ALTER FUNCTION bad_size STABLE", "DROP OWNED BY keeper"])
def test_a_statement_that_is_not_allowed_waits_for_no_table(keeper, clerk, admin, statement):
    keeper.run(SEATS + bad_size("n > 5"))
    keeper.declare("size", SIZE)
    keeper.run("BEGIN; INSERT INTO seat VALUES (1, 1)")
    attempt = clerk.start(statement)
    assert not attempt.blocks(admin)
    assert attempt.sqlstate() == NOT_ALLOWED


@pytest.mark.parametrize("statement", [
    function("unused", "$1"), "CREATE DOMAIN unused int; DROP DOMAIN unused CASCADE"])
def test_ddl_on_other_things_does_not_wait_for_the_rule(admin, session, statement):
    admin.run(WORDS)
    declare_unique(admin, "outer_sql({}.w)")
    admin.run("BEGIN; LOCK word, once")
    assert not session().start(statement).blocks(session())


WIDEN = "CREATE OR REPLACE VIEW v AS TABLE a UNION ALL TABLE p"


@pytest.mark.parametrize("parent, child", [
    ("", "CREATE TABLE c () INHERITS (p)"),
    ("PARTITION BY RANGE (x); CREATE TABLE c (x int)", "ALTER TABLE p ATTACH PARTITION c DEFAULT")])
def test_a_table_that_a_view_gains_may_be_gaining_a_child(admin, session, parent, child):
    admin.run(f"CREATE TABLE a (x int); CREATE VIEW v AS TABLE a; CREATE TABLE p (x int) {parent}")
    admin.declare("positive", "SELECT x FROM v WHERE x < 0")
    admin.run(f"BEGIN; {child}")
    replacing = session().start(WIDEN)
    assert replacing.blocks(session())
    admin.run("COMMIT")
    assert replacing.sqlstate() is None
    assert admin.is_enabled("positive")
    session().rejects("INSERT INTO c VALUES (-1)")


@pytest.mark.parametrize("first, second", ["ap", "pa"])
@pytest.mark.parametrize("query, command", [
    ("TABLE a", WIDEN),
    ("TABLE a UNION ALL TABLE p", "CREATE OR REPLACE VIEW v AS TABLE a"),
    *[("TABLE a UNION ALL TABLE p", command) for command in (
        "DROP VIEW positive CASCADE", "DROP VIEW v CASCADE", "DROP FUNCTION far.low CASCADE", "DROP SCHEMA far CASCADE",
        "DROP EXTENSION icsimp CASCADE", function("far.low", "$1 < 1", signature="(int) RETURNS boolean"))]])
def test_a_writer_of_two_tables_is_no_victim(admin, session, query, command, first, second):
    admin.run(f"CREATE TABLE a (x int); CREATE TABLE p (x int); CREATE VIEW v AS {query}; CREATE SCHEMA far;"
              + function("far.low", "$1 < 0", signature="(int) RETURNS boolean"))
    admin.declare("positive", "SELECT x FROM v WHERE far.low(x)")
    writer = session(deadlock_timeout="100ms")
    writer.run(f"BEGIN; INSERT INTO {first} VALUES (1)")
    changing = session(deadlock_timeout="1h").start(command)
    assert changing.blocks(admin)
    writer.accepts(f"INSERT INTO {second} VALUES (1); COMMIT")
    assert changing.sqlstate() is None


def test_function_behind_an_operator_in_a_procedural_body_waits_for_writers(admin, session):
    admin.run("""CREATE TABLE tag (id int, name text);
                 CREATE FUNCTION fold(text) RETURNS text IMMUTABLE LANGUAGE sql AS 'SELECT $1';
                 CREATE OPERATOR ### (RIGHTARG = text, FUNCTION = fold);
                 CREATE FUNCTION key_of(text) RETURNS text IMMUTABLE LANGUAGE plpgsql AS 'BEGIN RETURN ### $1; END'""")
    admin.declare("one_key", "SELECT FROM tag a JOIN tag b ON key_of(a.name) = key_of(b.name) AND a.id < b.id")
    admin.run("BEGIN; INSERT INTO tag VALUES (1, 'A')")
    change = session().start(
        "CREATE OR REPLACE FUNCTION fold(text) RETURNS text IMMUTABLE LANGUAGE sql AS 'SELECT lower($1)'")
    assert change.blocks(session())
    admin.run("COMMIT")
    assert change.sqlstate() is None
