"""A rule outlives a change to its tables' columns whenever it still makes sense. Otherwise it is named."""

import pytest

from production.session import HAS_DEPENDENTS, NOT_SUPPORTED

ITEMS = """
    CREATE TYPE color AS ENUM ('red');
    CREATE TABLE item (id int PRIMARY KEY, color color, price int, note varchar(40));
    INSERT INTO item VALUES (1, 'red', -1, 'old');
"""
CHEAP = "FROM item WHERE price < 0"
SHAPES = {
    "star": f"SELECT * {CHEAP}",
    "named": f"SELECT color, upper(note) AS loud, id {CHEAP} ORDER BY color",
    "distinct": f"SELECT DISTINCT * {CHEAP} ORDER BY color",
    "subquery": "SELECT * FROM (SELECT * FROM item) i WHERE price < 0",
    "cte": "WITH i AS (SELECT * FROM item) SELECT * FROM i WHERE price < 0",
    "join": "SELECT * FROM item a JOIN item b USING (id) WHERE a.price < 0",
    "exists": "SELECT id FROM item a WHERE EXISTS (SELECT * FROM item b WHERE b.id = a.id AND b.price < 0)",
    "union": f"SELECT * {CHEAP} UNION SELECT * FROM item WHERE price > 1000",
    "window": "SELECT * FROM (SELECT *, min(price) OVER (PARTITION BY id) AS low FROM item) i WHERE low < 0",
    "group": f"SELECT item.* {CHEAP} GROUP BY id",
    "assertion": f"CHECK (NOT EXISTS (SELECT * {CHEAP}))",
    "two assertions": f"CHECK (NOT EXISTS (SELECT * {CHEAP}) AND NOT EXISTS (SELECT * FROM item WHERE price > 1000))",
    "denial": "<- item(Id, _, Price, _), Price < 0",
}


@pytest.fixture(params=SHAPES)
def priced(request, admin):
    admin.run(ITEMS)
    admin.declare("priced", SHAPES[request.param])


def assert_enforced(writer):
    assert writer.is_enabled("priced")
    assert writer.value("SELECT count(*) FROM priced") == 1
    writer.rejects("INSERT INTO item (id, price) VALUES (2, -1)", "priced")
    writer.accepts("INSERT INTO item (id, price) VALUES (2, 1); DELETE FROM item WHERE id = 2")


def columns_of(session, view):
    return [column.name for column in session.run(f"TABLE {view}").description]


def assert_restorable(db, new_database, open_session):
    copy = new_database(extension=False)
    db.cluster.psql(db.cluster.run("pg_dump", db.name).stdout, copy.name)
    assert_enforced(open_session(db.cluster, copy.name))


def test_rule_outlives_columns_that_it_only_shows(priced, db, admin, session, new_database, open_session):
    cached = session()
    assert_enforced(cached)
    assert session().warnings_of(
        "ALTER TABLE item DROP color CASCADE; ALTER TABLE item DROP note; DROP TYPE color") == []
    assert_enforced(cached)
    assert not {"color", "note", "loud"} & set(columns_of(admin, "priced"))
    assert_restorable(db, new_database, open_session)


def test_rule_outlives_new_column_types(priced, db, session, new_database, open_session):
    cached = session()
    assert_enforced(cached)
    session().run("ALTER TABLE item ALTER price TYPE numeric(8, 2), ALTER id TYPE bigint, ALTER note TYPE text")
    assert_enforced(cached)
    cached.rejects("INSERT INTO item (id, price) VALUES (5000000000, -0.01)")
    assert_restorable(db, new_database, open_session)


@pytest.fixture
def star(admin):
    admin.run(ITEMS)
    admin.declare("priced", SHAPES["star"])


def test_rule_outlives_a_column_after_renames(priced, admin):
    admin.run("""ALTER TABLE item RENAME TO thing; ALTER TABLE thing RENAME note TO remark;
                 ALTER TABLE thing DROP remark CASCADE, ALTER price TYPE bigint; ALTER TABLE thing RENAME TO item""")
    assert_enforced(admin)


def test_view_keeps_what_was_set_on_it(star, admin):
    admin.run("""GRANT SELECT (price) ON priced TO pg_monitor; GRANT UPDATE ON priced TO pg_monitor;
                 COMMENT ON COLUMN priced.price IS 'too low'; ALTER VIEW priced SET (security_barrier);
                 ALTER VIEW priced RENAME id TO item""")
    view = admin.value("SELECT 'priced'::regclass::oid")
    admin.run("ALTER TABLE item DROP color, ALTER price TYPE bigint")
    assert columns_of(admin, "priced") == ["item", "price", "note"]
    assert admin.rows("""SELECT oid, reloptions, col_description(oid, 2),
                                has_table_privilege('pg_monitor', oid, 'UPDATE'),
                                has_column_privilege('pg_monitor', oid, 'price', 'SELECT'),
                                has_column_privilege('pg_monitor', oid, 'note', 'SELECT')
                         FROM pg_class WHERE relname = 'priced'""") == [
        (view, ["security_barrier=true"], "too low", True, True, False)]


def test_rolled_back_change_leaves_the_rule_as_it_was(star, admin):
    admin.run("BEGIN; ALTER TABLE item DROP color, ALTER price TYPE bigint; INSERT INTO item VALUES (3, 1); ROLLBACK")
    admin.fails("ALTER TABLE item ALTER note TYPE int USING note::int", "22P02")
    assert columns_of(admin, "priced") == ["id", "color", "price", "note"]
    assert_enforced(admin)


def test_view_on_the_violations_is_never_broken(star, admin):
    [warning] = admin.warnings_of("CREATE VIEW report AS SELECT note, price FROM priced; ALTER TABLE item DROP note")
    assert "shows NULL" in warning and "view report" in warning
    assert admin.rows("TABLE report") == [(None, -1)]
    assert "view report" in str(admin.fails("ALTER TABLE item ALTER price TYPE bigint", NOT_SUPPORTED))
    assert_enforced(admin)


def test_column_that_a_condition_reads_goes_only_with_cascade_and_a_warning(star, admin):
    admin.fails("ALTER TABLE item DROP price", HAS_DEPENDENTS)
    [warning] = admin.warnings_of("ALTER TABLE item DROP price CASCADE, ALTER id TYPE bigint")
    assert 'constraint "priced" is dropped' in warning


def test_type_that_does_not_fit_the_rule_is_refused(star, admin):
    error = admin.fails("ALTER TABLE item ALTER price TYPE boolean USING price > 0", NOT_SUPPORTED)
    assert '"priced"' in error.diag.message_primary and error.diag.message_hint
    assert_enforced(admin)


@pytest.mark.parametrize("rows, change, accepted", [
    ("1.2, 1.4", "int", False),
    ("1.2, 1.2, 2.4", "int", True),
    ("1.24, 1.24", "numeric(4, 1)", True),
    ("1.24, 1.21", "numeric(4, 1)", False),
    ("1, 1", "text", True),
    ("1, 1, 2", "uuid USING md5(v::text)::uuid", True),
    ("1, 2", "uuid USING md5('')::uuid", False),
    ("1, -1", "numeric USING abs(v)", False),
])
@pytest.mark.parametrize("timing", ["row", "deferred"])
def test_new_type_is_judged_like_an_update(admin, session, timing, rows, change, accepted):
    admin.run(f"CREATE TABLE t (v numeric); INSERT INTO t SELECT unnest(ARRAY[{rows}])")
    admin.declare("one_each", "SELECT v FROM t GROUP BY v HAVING count(*) > 1", timing)
    (session().accepts if accepted else session().rejects)(f"ALTER TABLE t ALTER v TYPE {change}")


def test_column_that_is_read_in_a_whole_row_is_judged_too(admin):
    admin.run("CREATE TABLE t (id int PRIMARY KEY, x int); INSERT INTO t VALUES (1, 1), (2, NULL)")
    admin.declare("filled", "SELECT id FROM t WHERE NOT t IS NOT NULL")
    admin.rejects("ALTER TABLE t ALTER x TYPE bigint USING NULL")
    admin.accepts("ALTER TABLE t ALTER x TYPE bigint")
    admin.rejects("INSERT INTO t VALUES (3, NULL)")


@pytest.mark.parametrize("before", ["", "ALTER TABLE login RENAME TO member; ALTER TABLE member RENAME TO account"])
def test_rule_takes_on_the_equality_of_the_new_type(admin, before):
    admin.run(
        "CREATE EXTENSION citext; CREATE TABLE login (id int, name varchar(9)); INSERT INTO login VALUES (1, 'a')")
    admin.declare("one_name", "SELECT a.name FROM login a JOIN login b ON a.name = b.name AND a.id < b.id")
    table = "account" if before else "login"
    admin.run(f"{before}; ALTER TABLE {table} ALTER name TYPE citext")
    admin.rejects(f"INSERT INTO {table} VALUES (2, 'A')")


def test_text_column_becomes_an_enum(admin):
    admin.run(
        "CREATE TYPE state AS ENUM ('open', 'lost'); CREATE TABLE job (state text); INSERT INTO job VALUES ('lost')")
    admin.declare("none_lost", "SELECT * FROM job WHERE state IN ('lost')")
    admin.run("ALTER TABLE job ALTER state TYPE state USING state::state")
    admin.rejects("INSERT INTO job VALUES ('lost')")


def test_widening_reads_no_table(admin):
    admin.run("CREATE TABLE t (v varchar(5)); INSERT INTO t VALUES ('a')")
    admin.declare("short", "SELECT v FROM t WHERE length(v) > 3")
    admin.run("ALTER TABLE t ALTER v TYPE varchar(9); ALTER TABLE t ALTER v TYPE text USING v::text")
    assert admin.value("SELECT value FROM icsimp.session_statistics() WHERE counter = 'full_comparisons'") == 0
    admin.rejects("INSERT INTO t VALUES ('longer than nine')")


def test_rule_on_a_partition_follows_its_parents_columns(admin):
    admin.run("""CREATE TABLE stock (id int, price int, note text) PARTITION BY RANGE (id);
                 CREATE TABLE item PARTITION OF stock DEFAULT; INSERT INTO stock VALUES (1, -1)""")
    admin.declare("priced", SHAPES["star"])
    admin.run("ALTER TABLE stock DROP note CASCADE; ALTER TABLE stock ALTER price TYPE bigint")
    assert_enforced(admin)


def test_disabled_rule_follows_and_stays_disabled(star, admin):
    admin.run(
        "SELECT icsimp.disable_constraint('priced'); ALTER TABLE item DROP note, ALTER price TYPE bigint USING -2")
    assert not admin.is_enabled("priced")
    admin.run("SELECT icsimp.enable_constraint('priced')")
    assert_enforced(admin)


def test_view_is_never_left_empty(star, admin):
    admin.run("ALTER EVENT TRIGGER icsimp_ddl_end DISABLE")
    admin.fails("ALTER TABLE item ALTER price TYPE bigint", "55000")
    assert_enforced(admin)


@pytest.mark.parametrize("swap", ["ALTER TABLE item RENAME TO retired",
                                  "CREATE SCHEMA old; ALTER TABLE item SET SCHEMA old",
                                  "ALTER TABLE item ADD fresh int; ALTER TABLE item RENAME price TO stale;"
                                  "ALTER TABLE item RENAME fresh TO price"])
def test_rule_that_stays_behind_is_named(star, session, swap):
    [warning] = session().warnings_of(swap)
    assert 'constraint "priced" stays with' in warning and "replace => true" in warning


@pytest.mark.parametrize("ddl", ["ALTER TABLE item RENAME price TO cost; ALTER TABLE item RENAME cost TO price",
                                 "ALTER VIEW priced RENAME TO dear", "ALTER INDEX item_pkey RENAME TO item_key",
                                 "SELECT icsimp.drop_constraint('priced')"])
def test_no_warning_where_nothing_is_lost(star, admin, ddl):
    assert admin.warnings_of(ddl) == []


@pytest.mark.parametrize("swap", ["ALTER SCHEMA public RENAME TO old",
                                  "ALTER TABLE item RENAME price TO stale; ALTER TABLE item ADD price int",
                                  "ALTER TABLE item RENAME price TO stale; ALTER TABLE item DROP note;"
                                  "ALTER TABLE item ADD fresh int; ALTER TABLE item RENAME fresh TO price"])
def test_rule_that_stays_behind_another_way_is_named(star, session, swap):
    [warning] = session().warnings_of(swap)
    assert 'constraint "priced" stays with' in warning


def test_dropped_rule_is_named_in_a_generated_migration(star, admin):
    [warning] = admin.warnings_of("SET check_function_bodies = off; ALTER TABLE item DROP price CASCADE")
    assert 'constraint "priced" is dropped' in warning


@pytest.mark.parametrize("ddl", ["ALTER TABLE t DROP n CASCADE", "DROP DOMAIN amount CASCADE"])
def test_shown_column_that_goes_by_cascade_leaves_the_rule(admin, ddl):
    admin.run("CREATE DOMAIN amount int; CREATE TABLE t (p int, n amount, g int GENERATED ALWAYS AS (n * 2) STORED)")
    admin.declare("r", "SELECT * FROM t WHERE p < 0")
    assert admin.warnings_of(ddl) == []
    assert columns_of(admin, "r") == ["p"]
    admin.rejects("INSERT INTO t VALUES (-1)")


@pytest.mark.parametrize("before", ["", "ALTER TABLE t ADD note text;", "ALTER TABLE t RENAME k TO kind;"])
def test_list_of_varchars_does_not_keep_the_old_comparison(admin, before):
    admin.run("CREATE TABLE t (a varchar(9), b varchar(9), k varchar(9))")
    admin.declare("r", "SELECT * FROM t WHERE a > b AND k IN ('x', 'y')")
    retype = "ALTER TABLE t ALTER a TYPE int USING a::int, ALTER b TYPE int USING b::int"
    assert admin.warnings_of(before + retype) == []
    assert columns_of(admin, "r") == ["a", "b", "k"]
    admin.accepts("INSERT INTO t VALUES (9, 10, 'x')")
    admin.rejects("INSERT INTO t VALUES (10, 9, 'x')")


SAME_DAY = "SELECT * FROM t a JOIN t b ON a.day::date = b.day::date AND a.id < b.id"


def test_cast_that_did_nothing_takes_effect(admin):
    admin.run("CREATE TABLE t (id int, day date)")
    admin.declare("r", SAME_DAY)
    admin.run("ALTER TABLE t ADD secret text; ALTER TABLE t ALTER day TYPE timestamp")
    assert columns_of(admin, "r") == ["id", "day", "id_2", "day_2"]
    admin.rejects("INSERT INTO t VALUES (1, '2030-01-01 09:00'), (2, '2030-01-01 10:00')")


@pytest.mark.parametrize("rule, ddl, caveat", [
    (SAME_DAY, "ALTER TABLE t RENAME id TO number; ALTER TABLE t ALTER day TYPE timestamp", "may have lost a cast"),
    ("SELECT id FROM t WHERE a > b", "ALTER TABLE t ALTER a TYPE int USING a::int", "now casts"),
])
def test_rule_that_may_depart_from_its_definition_is_named(admin, rule, ddl, caveat):
    admin.run("CREATE TABLE t (id int, day date, a varchar, b varchar)")
    admin.declare("r", rule)
    [warning] = admin.warnings_of(ddl)
    assert f'constraint "r" {caveat}' in warning


@pytest.mark.parametrize("rows, accepted", [("'', '', '7'", True), ("'', '', '7', '07'", False)])
def test_old_violation_that_no_cast_fits_excuses_no_other(admin, rows, accepted):
    admin.run(f"CREATE TABLE t (v text); INSERT INTO t SELECT unnest(ARRAY[{rows}])")
    admin.declare("one_each", "SELECT v FROM t WHERE v IS NOT NULL GROUP BY v HAVING count(*) > 1")
    (admin.accepts if accepted else admin.rejects)("ALTER TABLE t ALTER v TYPE int USING nullif(v, '')::int")


def test_write_in_the_middle_of_a_change_of_type_is_refused(star, admin):
    admin.run("""CREATE FUNCTION audit() RETURNS event_trigger LANGUAGE plpgsql AS
                     'BEGIN INSERT INTO item (id, price) VALUES (7, -7); END';
                 CREATE EVENT TRIGGER audit ON ddl_command_end WHEN TAG IN ('ALTER TABLE') EXECUTE FUNCTION audit()""")
    assert "changes its type" in str(admin.fails("ALTER TABLE item ALTER price TYPE bigint", "55006"))


def test_new_type_that_makes_a_condition_fail_is_refused(admin):
    admin.run("CREATE TABLE part (id int PRIMARY KEY, size int); INSERT INTO part VALUES (1, 1)")
    admin.declare("small", "SELECT id FROM part WHERE size::int > 100")
    admin.fails("ALTER TABLE part ALTER size TYPE text USING 'x'", "22P02")
    admin.accepts("ALTER TABLE part ALTER size TYPE text")


@pytest.mark.parametrize("size, is_worse", [(200, False), (9999, True)])
def test_gap_that_the_new_type_cannot_hold_excuses_no_other(admin, size, is_worse):
    admin.run("CREATE TABLE part (id int PRIMARY KEY, size bigint); INSERT INTO part VALUES (1, 1e12), (2, 200)")
    admin.declare("small", "SELECT id, size FROM part WHERE size > 100", "deferred")
    change = f"DELETE FROM part WHERE id = 1; ALTER TABLE part ALTER size TYPE int; UPDATE part SET size = {size}"
    admin.rejects(change) if is_worse else admin.accepts(change)


def test_key_that_the_new_type_cannot_hold_excuses_no_other(admin):
    admin.run("CREATE TABLE part (code text); INSERT INTO part VALUES ('x'), ('x'), ('1')")
    admin.declare("one_code", "SELECT code FROM part GROUP BY code HAVING count(*) > 1", "deferred")
    admin.rejects("DELETE FROM part WHERE code = 'x'; ALTER TABLE part ALTER code TYPE int USING code::int;"
                  "INSERT INTO part VALUES (1)")
