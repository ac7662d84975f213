"""DDL is followed when other statements run inside it, and when it spans transactions."""

import pytest

from production.session import CANCELED, NOT_SUPPORTED

IN_USE = "55006"
EVENTS = """
    CREATE TABLE event (id int, year int, token text) PARTITION BY LIST (year);
    CREATE INDEX ON event (token);
    CREATE TABLE event_1 PARTITION OF event FOR VALUES IN (1);
    INSERT INTO event VALUES (1, 1, 'a');
    CREATE TABLE ticket (token text);
    INSERT INTO ticket VALUES ('a');
    CREATE TABLE staged (LIKE event);
    CREATE TABLE junk (n int);
"""
ONE_TOKEN = "SELECT a.token FROM event a JOIN event b ON a.token = b.token AND a.id < b.id"
HAS_EVENT = "SELECT token FROM ticket t WHERE NOT EXISTS (SELECT FROM event e WHERE e.token = t.token)"
NEW_PARTITION = "CREATE TABLE event_2 PARTITION OF event FOR VALUES IN (2)"
RETYPE = "ALTER TABLE event ALTER id TYPE bigint"
FORGIVEN = "BEGIN {}; PERFORM 1 / 0; EXCEPTION WHEN division_by_zero THEN END"
JUNK = "ALTER TABLE junk ADD m int; ALTER TABLE junk DROP m; CREATE TABLE more (); DROP TABLE more"
FAILED = "BEGIN CREATE TABLE junk (); EXCEPTION WHEN duplicate_table THEN END"
# Event triggers fire in the order of their names.
FIRST, LAST = "a_trigger", "z_trigger"


@pytest.fixture
def events(admin):
    admin.run(EVENTS)
    admin.declare("one_token", ONE_TOKEN)
    admin.declare("has_event", HAS_EVENT)


def inside(admin, event, name, body):
    """Runs the body inside each DDL statement, but not inside its own."""
    admin.run(f"""CREATE FUNCTION nested() RETURNS event_trigger LANGUAGE plpgsql AS $$BEGIN
                      IF current_setting('test.inside', true) = 'on' THEN RETURN; END IF;
                      SET LOCAL test.inside = 'on'; {body}; SET LOCAL test.inside = 'off';
                  END$$;
                  CREATE EVENT TRIGGER {name} ON {event} EXECUTE FUNCTION nested()""")


@pytest.mark.parametrize("body", [JUNK, FORGIVEN.format(JUNK), FAILED], ids=["kept", "undone", "failed"])
@pytest.mark.parametrize("name", [FIRST, LAST])
@pytest.mark.parametrize("event", ["ddl_command_start", "ddl_command_end", "sql_drop", "table_rewrite"])
def test_other_ddl_inside_a_statement_changes_nothing(admin, events, session, event, name, body):
    admin.run("CREATE VIEW tokens AS SELECT token FROM ticket; INSERT INTO staged VALUES (3, 3, 'a')")
    admin.declare("not_blank", "SELECT FROM tokens WHERE token = ''")
    inside(admin, event, name, body)
    session().run(NEW_PARTITION)
    admin.rejects("INSERT INTO event VALUES (2, 2, 'a')")
    admin.run("INSERT INTO event VALUES (2, 2, 'b')")
    session().accepts(RETYPE + "; ALTER TABLE staged ALTER id TYPE bigint")
    session().rejects("ALTER TABLE event ATTACH PARTITION staged FOR VALUES IN (3)")
    session().rejects("DROP TABLE event_1")
    session().accepts("DROP TABLE event_2")
    session().run("CREATE OR REPLACE VIEW tokens AS SELECT token FROM ticket UNION ALL SELECT token FROM staged")
    admin.rejects("INSERT INTO staged VALUES (4, 4, '')")
    assert admin.value("SELECT bool_and(enabled) FROM icsimp.constraints")


@pytest.mark.parametrize("wrapper", ["DO $$BEGIN {}; END$$", "CREATE SCHEMA later {}",
                                     "DO $$BEGIN " + FORGIVEN.format(JUNK) + "; COMMIT; {}; COMMIT; END$$"])
def test_a_partition_that_another_statement_makes(admin, events, session, wrapper):
    session().run(wrapper.format(NEW_PARTITION))
    admin.rejects("INSERT INTO event VALUES (2, 2, 'a')")


@pytest.mark.parametrize("write", [
    "INSERT INTO event VALUES (2, 2, 'a')",
    "COPY event FROM PROGRAM 'echo 2,2,a' (FORMAT csv)",
    FORGIVEN.format("INSERT INTO event VALUES (2, 2, 'b')") + "; INSERT INTO event_2 VALUES (2, 2, 'a')",
])
def test_a_new_partition_is_checked_before_its_statement_ends(admin, events, session, write):
    inside(admin, "ddl_command_end", FIRST, write)
    session().rejects(NEW_PARTITION)


def test_rows_that_join_a_new_partition_before_its_statement_ends(admin, events):
    admin.run("INSERT INTO staged VALUES (2, 2, 'a')")
    inside(admin, "ddl_command_end", FIRST, "ALTER TABLE event_2 ATTACH PARTITION staged DEFAULT")
    admin.rejects(NEW_PARTITION + " PARTITION BY LIST (id)")


def test_a_replaced_view_is_checked_before_its_statement_ends(admin):
    admin.run("CREATE TABLE a (x int); CREATE TABLE b (x int); CREATE VIEW v AS TABLE a")
    admin.declare("no_negative", "SELECT x FROM v WHERE x < 0")
    inside(admin, "ddl_command_end", FIRST, "INSERT INTO b VALUES (-1)")
    admin.rejects("CREATE OR REPLACE VIEW v AS TABLE a UNION ALL TABLE b")


def test_a_table_that_is_filled_after_it_was_found_empty(admin, events):
    inside(admin, "ddl_command_start", LAST, "INSERT INTO staged VALUES (2, 2, 'a')")
    admin.fails("ALTER TABLE event ATTACH PARTITION staged FOR VALUES IN (2)", IN_USE)


@pytest.mark.parametrize("change", ["TRUNCATE event", "COPY event FROM PROGRAM 'echo 2,1,a' (FORMAT csv)",
                                    "DROP TABLE event_1", "ALTER TABLE event DETACH PARTITION event_1",
                                    "ALTER TABLE event ALTER token TYPE text USING 'b'",
                                    NEW_PARTITION + "; INSERT INTO event_2 VALUES (2, 2, 'a')"])
def test_no_rows_change_while_a_column_does(admin, events, change):
    inside(admin, "ddl_command_end", FIRST, change)
    admin.fails("ALTER TABLE event ALTER token TYPE varchar", IN_USE)


def test_harmless_ddl_while_a_column_changes_is_followed(admin, keeper):
    keeper.run(EVENTS)
    keeper.declare("one_token", ONE_TOKEN)
    inside(admin, "ddl_command_end", FIRST, f"""{NEW_PARTITION}; ALTER TABLE event ENABLE ROW LEVEL SECURITY;
                                                ALTER TABLE event ADD n int; ALTER TABLE event OWNER TO successor""")
    admin.run(RETYPE)
    assert admin.value("SELECT viewowner FROM pg_views WHERE viewname = 'one_token'") == "successor"
    admin.rejects("INSERT INTO event VALUES (2, 2, 'a')")
    assert admin.value("SELECT reloptions FROM pg_class WHERE relname = 'one_token'") == ["security_invoker=YES"]


def test_own_triggers_fire_no_event_trigger(admin):
    admin.run(EVENTS)
    inside(admin, "ddl_command_start", LAST, "INSERT INTO junk VALUES (1)")
    admin.declare("one_token", ONE_TOKEN)
    assert admin.rows("TABLE junk") == []


@pytest.mark.parametrize("is_cancelled", [False, True])
def test_a_partition_that_is_detached_concurrently_is_let_go(admin, session, is_cancelled):
    admin.run(f"{EVENTS} {NEW_PARTITION}; INSERT INTO event SELECT n, 1 + n % 2, 'a' FROM generate_series(2, 81) n")
    admin.declare("quota", "SELECT token FROM event GROUP BY token HAVING count(*) > 81", summarize=True)
    detach = "ALTER TABLE event DETACH PARTITION event_1 "
    if is_cancelled:
        reader, owner = session(), session()
        reader.run("BEGIN; SELECT FROM event")
        pending = owner.start(detach + "CONCURRENTLY")
        assert pending.blocks(admin)
        owner.connection.cancel()
        assert pending.sqlstate() == CANCELED
        reader.run("COMMIT")
        admin.accepts("INSERT INTO event_1 SELECT n, 1, 'a' FROM generate_series(1, 100) n")
        admin.declare("has_event", HAS_EVENT)
    session().run(detach + ("FINALIZE" if is_cancelled else "CONCURRENTLY"))
    assert admin.rows("SELECT tgname FROM pg_trigger WHERE tgrelid = 'event_1'::regclass") == []
    admin.accepts("INSERT INTO event VALUES (0, 2, 'a')")
    assert admin.rows("SELECT rows FROM icsimp.totals('quota')") == [(41,)]


def test_a_concurrent_detach_of_needed_rows_is_refused(admin, events):
    admin.fails("ALTER TABLE event DETACH PARTITION event_1 CONCURRENTLY", NOT_SUPPORTED)


@pytest.mark.parametrize("call", ["add_constraint('second', $r$SELECT id FROM event_1 WHERE id < 0$r$)",
                                  "add_constraint('one_token', $r$SELECT FROM junk WHERE n < 0$r$, replace => true)",
                                  "enable_constraint('off')", "disable_constraint('one_token')",
                                  "alter_constraint('one_token', timing => 'deferred')",
                                  "drop_constraint('one_token')"])
@pytest.mark.parametrize("write", ["WITH load AS (INSERT INTO event VALUES (2, 1, 'a')) SELECT meddle()",
                                   "INSERT INTO event VALUES (meddle(), 1, 'a')", "UPDATE event_1 SET id = meddle()"])
def test_a_rule_cannot_change_inside_a_write_to_its_table(admin, events, session, call, write):
    admin.declare("off", "SELECT id FROM event WHERE id < 0")
    admin.run(f"""SELECT icsimp.disable_constraint('off');
                  CREATE FUNCTION meddle() RETURNS int LANGUAGE plpgsql AS
                      $$BEGIN PERFORM icsimp.{call}; RETURN 2; END$$""")
    for writer in admin, session():
        writer.fails(write, IN_USE)
    admin.accepts("CREATE TABLE log (n int); INSERT INTO log VALUES (meddle())")


def test_a_view_cannot_gain_a_table_inside_a_write_to_it(admin):
    admin.run("""CREATE TABLE a (x int); CREATE TABLE b (x int); CREATE VIEW v AS TABLE a;
                 CREATE FUNCTION meddle() RETURNS int LANGUAGE sql AS
                     'CREATE OR REPLACE VIEW v AS TABLE a UNION ALL TABLE b; SELECT -1'""")
    admin.declare("no_negative", "SELECT x FROM v WHERE x < 0")
    admin.fails("INSERT INTO b VALUES (meddle())", IN_USE)
