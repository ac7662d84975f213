"""Rules that call the user's functions: what those read, and compiling them again at any moment."""

import pytest

BAD_DEFINITION = "42P17"
TABLES = "CREATE TABLE item (id int, price int); CREATE TABLE floor AS SELECT 0 AS bound;"
RULE = "SELECT id FROM item WHERE price < lowest(id)"
DECLARE = f"SELECT icsimp.add_constraint('priced', '{RULE}')"


def function(language, body, name="lowest", signature="(int) RETURNS int", options="IMMUTABLE"):
    return f"CREATE OR REPLACE FUNCTION {name}{signature} {options} LANGUAGE {language} AS $${body}$$;"


READING = function("sql", "SELECT bound FROM floor")


@pytest.mark.parametrize("functions", [
    READING,
    "CREATE FUNCTION lowest(int) RETURNS int IMMUTABLE RETURN (SELECT bound FROM floor);",
    function("sql", "SELECT bound FROM floor", signature="(anyelement) RETURNS int"),
    "CREATE SCHEMA far; ALTER TABLE floor SET SCHEMA far;"
    + function("sql", "SELECT bound FROM floor", options="IMMUTABLE SET search_path = far"),
    function("sql", "SELECT bound FROM floor", "inner_one", options="STABLE") + function("sql", "SELECT inner_one($1)"),
    function("sql", "SELECT bound FROM floor", "inner_one") + function("plpgsql", "BEGIN RETURN inner_one($1); END"),
], ids=["quoted", "standard", "polymorphic", "own path", "nested", "under plpgsql"])
def test_function_that_reads_a_table_is_refused(admin, functions):
    admin.run(TABLES + functions)
    error = admin.fails(DECLARE, BAD_DEFINITION)
    assert "lowest" in str(error) and '"floor"' in str(error) and error.diag.message_hint
    assert int(error.diag.internal_position) == RULE.index("lowest") + 1


@pytest.mark.parametrize("body, warns", [
    ("BEGIN RETURN (SELECT bound FROM public.floor); END", True),
    ("BEGIN RETURN (SELECT bound FROM generate_series(1, 1), floor); END", True),
    ("DECLARE n int; BEGIN EXECUTE 'SELECT 0' INTO n; RETURN n; END", True),
    ("BEGIN /* FROM floor */ RETURN floor(extract(day FROM date '2030-01-01')) - 1; END", False),
    ("DECLARE floor int = 0; BEGIN RETURN CASE WHEN $1 IS DISTINCT FROM floor THEN 0 END; END", False),
])
def test_procedural_function_that_may_read_a_table_draws_a_warning(admin, body, warns):
    admin.run(TABLES + function("plpgsql", body))
    assert ["lowest" in warning for warning in admin.warnings_of(DECLARE)] == [True] * warns
    admin.rejects("INSERT INTO item VALUES (1, -1)")


def test_select_list_may_read_tables(admin):
    admin.run(TABLES + READING)
    assert admin.warnings_of(
        "SELECT icsimp.add_constraint('priced', 'SELECT lowest(id) FROM item WHERE price < 0')") == []


def test_function_cannot_come_to_read_a_table(admin):
    admin.run(TABLES + function("sql", "SELECT 0") + function("sql", "SELECT 0", "other") + DECLARE)
    admin.fails(READING, BAD_DEFINITION)
    admin.accepts(function("sql", "SELECT bound FROM floor", "other"))
    [warning] = admin.warnings_of(function("plpgsql", "BEGIN RETURN (SELECT bound FROM floor); END"))
    assert "priced" in warning


def test_write_answers_to_the_function_of_its_time(admin, session):
    admin.run(TABLES + function("sql", "SELECT 0") + "CREATE TABLE exempt (id int)")
    admin.declare("priced", RULE + " AND id NOT IN (TABLE exempt)")
    admin.run("BEGIN; INSERT INTO item VALUES (1, 3);" + function("sql", "SELECT 5"))
    session().end_a_transaction()
    admin.accepts("COMMIT")


@pytest.mark.parametrize("kind, use", [
    ("TYPE helper AS (a int)", "(jsonb_populate_record(NULL::helper, '{\"a\": 0}')).a + num_nulls(ROW($1)::helper)"),
    ("DOMAIN helper int", "$1::helper * 0")])
def test_type_that_only_a_body_names_can_be_made_again(db, admin, kind, use):
    admin.run(f"{TABLES} CREATE {kind}; {function('sql', 'SELECT ' + use)} {DECLARE}; INSERT INTO item VALUES (1, 1)")
    admin.run(f"DROP TYPE helper; CREATE {kind}")
    if db.cluster.version >= 18 and kind.startswith("TYPE"):
        admin.run("DISCARD PLANS")  # The server keeps the function's old plan, and fails in any query that calls it.
    admin.accepts("INSERT INTO item VALUES (2, 1)")
    admin.rejects("INSERT INTO item VALUES (3, -1)")


def test_temporary_tables_do_not_have_the_rule_compiled_again(admin):
    admin.run(TABLES + function("sql", "SELECT 0") + DECLARE + "; CREATE TEMP TABLE first ()")
    admin.run("INSERT INTO item VALUES (1, 1)")
    compilations = "SELECT value FROM icsimp.session_statistics() WHERE counter = 'compilations'"
    before = admin.value(compilations)
    admin.run("CREATE TEMP TABLE scratch (id int PRIMARY KEY); INSERT INTO item VALUES (2, 1)")
    assert admin.value(compilations) == before


def test_function_that_failed_in_a_savepoint_starts_afresh(admin):
    admin.run(TABLES + function("sql", "SELECT 0 / $1 FROM generate_series(1, 2)") + DECLARE)
    admin.run("BEGIN; INSERT INTO item VALUES (1, 1); SAVEPOINT s")
    admin.fails("INSERT INTO item VALUES (0, 1)", "22012")
    admin.accepts("ROLLBACK TO s; INSERT INTO item VALUES (2, 1)")
    admin.rejects("INSERT INTO item VALUES (3, -1)")


@pytest.mark.parametrize("definition", [function("sql", "SELECT 1; SELECT 0"),
                                        function("plpgsql", "BEGIN RETURN 0 / 0;"
                                                            "EXCEPTION WHEN OTHERS THEN RETURN 0; END")],
                         ids=["sql", "exception block"])
@pytest.mark.parametrize("step", ["RELEASE s", "COMMIT", "SET CONSTRAINTS ALL IMMEDIATE", "TRUNCATE floor",
                                  "INSERT INTO floor VALUES (1)", "ALTER TABLE item SET UNLOGGED", "CLOSE open_one"])
def test_rule_is_compiled_again_at_any_step(admin, session, definition, step):
    admin.run(TABLES + definition)
    admin.declare("priced", "SELECT id FROM item WHERE lowest(1) = 0 AND price < 0", "deferred")
    admin.run("BEGIN; SAVEPOINT s; DECLARE open_one CURSOR FOR SELECT; INSERT INTO item VALUES (1, -1)")
    session().run("ANALYZE item")
    admin.rejects(f"{step}; COMMIT")


def test_stored_rule_whose_function_reads_a_table_outlives_that_tables_index(admin):
    """Release 1.0 accepted such rules."""
    listing = {"name": "floors", "signature": "() RETURNS SETOF int"}
    admin.run(TABLES + "CREATE INDEX by_bound ON floor (bound);" + function("sql", "SELECT 0", **listing))
    admin.declare("priced", "SELECT id FROM item JOIN floors() f ON f = price")
    admin.run("ALTER EVENT TRIGGER icsimp_ddl_end DISABLE;" + function("sql", "SELECT bound FROM floor", **listing))
    admin.accepts("INSERT INTO item VALUES (1, 1); DROP INDEX by_bound; INSERT INTO item VALUES (2, 1)")
    admin.rejects("INSERT INTO item VALUES (3, 0)")


@pytest.mark.parametrize("definition", [
    function("sql", "SELECT $2", signature="(int, b int DEFAULT inner_one(0)) RETURNS int"),
    "CREATE DOMAIN above int CHECK (VALUE > inner_one(0));" + function("sql", "SELECT $1::above"),
], ids=["default", "domain"])
def test_function_that_reads_a_table_by_a_detour_is_refused(admin, definition):
    admin.run(TABLES + function("sql", "SELECT bound FROM floor", "inner_one") + definition)
    assert '"floor"' in str(admin.fails(DECLARE, BAD_DEFINITION))


def test_function_that_hands_the_server_a_query_draws_a_warning(admin):
    admin.run(TABLES + function("sql", "SELECT length(query_to_xml('TABLE floor', true, true, '')::text)"))
    [warning] = admin.warnings_of(DECLARE)
    assert "query_to_xml" in warning


def test_inner_function_cannot_come_back_reading_a_table(admin):
    admin.run(TABLES + function("sql", "SELECT 0", "inner_one") + function("sql", "SELECT inner_one($1)") + DECLARE)
    admin.run("DROP FUNCTION inner_one")
    admin.fails(function("sql", "SELECT bound FROM floor", "inner_one").replace("OR REPLACE", ""), BAD_DEFINITION)


@pytest.mark.parametrize("shown, has_detail", [("lowest(id)", False), ("table_to_xml('floor', true, true, '')", False),
                                               ("twice(id)", True)])
def test_detail_keeps_back_what_a_function_reads(admin, shown, has_detail):
    admin.run(TABLES + READING + function("sql", "SELECT 2 * $1", "twice") + "GRANT ALL ON item TO pg_monitor")
    admin.declare("priced", f"SELECT {shown} FROM item WHERE price < 0")
    write = "INSERT INTO item VALUES (1, -1)"
    assert admin.rejects(write).diag.message_detail
    assert bool(admin.rejects(f"SET ROLE pg_monitor; {write}").diag.message_detail) == has_detail
