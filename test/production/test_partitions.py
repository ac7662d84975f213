"""A rule on a partitioned or inherited table covers every child, also when DDL moves rows in or out."""

import pytest

from production.scenario import Scenario, no, ok
from production.session import NOT_SUPPORTED, REJECTED

EVENTS = """
    CREATE TABLE event (id int NOT NULL, zone int NOT NULL, token text, PRIMARY KEY (id, zone))
        PARTITION BY LIST (zone);
    CREATE TABLE event_1 PARTITION OF event FOR VALUES IN (1);
    CREATE TABLE event_2 (junk int, token text, zone int NOT NULL, id int NOT NULL);
    ALTER TABLE event_2 DROP junk;
    ALTER TABLE event ATTACH PARTITION event_2 FOR VALUES IN (2);
    INSERT INTO event VALUES (1, 1, 'old'), (2, 2, 'old'), (3, 1, 'a'), (4, 2, 'b');
"""
ONE_TOKEN = "SELECT a.token FROM event a JOIN event b ON a.token = b.token AND a.id < b.id"

TICKETS = """
    CREATE TABLE ticket (id int PRIMARY KEY, token text);
    INSERT INTO ticket VALUES (1, 'b'), (2, 'old'), (9, 'lost');
"""
HAS_EVENT = "SELECT t.id FROM ticket t WHERE NOT EXISTS (SELECT FROM event e WHERE e.token = t.token)"

HEIRS = """
    CREATE TABLE event (id int, zone int, token text);
    CREATE TABLE event_1 () INHERITS (event);
    CREATE TABLE event_2 (extra int, token text, zone int, id int);
    ALTER TABLE event_2 INHERIT event;
    INSERT INTO event VALUES (1, 1, 'old');
    INSERT INTO event_1 VALUES (3, 1, 'a');
    INSERT INTO event_2 (id, zone, token) VALUES (2, 2, 'old'), (4, 2, 'b');
"""


def loose_table(name, rows):
    return f"""CREATE TABLE {name} (token text, zone int NOT NULL, id int NOT NULL);
               INSERT INTO {name} (id, zone, token) VALUES {rows};"""


SCENARIOS = {
    "writes_to_partitions": Scenario(EVENTS, ONE_TOKEN, [
        no("INSERT INTO event VALUES (5, 2, 'a')"),
        no("INSERT INTO event_2 (id, zone, token) VALUES (5, 2, 'a')"),
        ok("INSERT INTO event_2 (id, zone, token) VALUES (5, 2, 'c')"),
        no("UPDATE event_1 SET token = 'c' WHERE id = 3"),
        no("COPY event FROM STDIN CSV", "6,1,d\n7,2,d\n"),
        no("COPY event_2 FROM STDIN CSV", "a,2,7\n"),
        no("INSERT INTO event VALUES (4, 2, 'x') ON CONFLICT (id, zone) DO UPDATE SET token = 'a'"),
    ]),
    "row_movement": Scenario(EVENTS, ONE_TOKEN, [
        ok("UPDATE event SET zone = 2 WHERE id = 3"),
        no("UPDATE event SET zone = 1, token = 'b' WHERE id = 3"),
        no("MERGE INTO event USING (SELECT) s ON id = 3 WHEN MATCHED THEN UPDATE SET zone = 1, token = 'b'"),
        # The zone is part of the primary key, so this is another violation.
        no("UPDATE event SET zone = 2 WHERE id = 1"),
    ]),
    "row_movement_of_a_referenced_row": Scenario(EVENTS + TICKETS, HAS_EVENT, [
        no("UPDATE event SET zone = 3 - zone, token = 'c' WHERE id = 4"),
        no("MERGE INTO event USING (SELECT) s ON id = 4 WHEN MATCHED THEN UPDATE SET zone = 3 - zone, token = 'c'"),
        ok("UPDATE event SET zone = 1 WHERE id = 4"),
    ]),
    "partitions_created_later": Scenario(EVENTS, ONE_TOKEN, [
        ok("CREATE TABLE event_5 PARTITION OF event FOR VALUES IN (5)"),
        no("INSERT INTO event_5 VALUES (5, 5, 'a')"),
        ok("CREATE TABLE event_rest PARTITION OF event DEFAULT PARTITION BY HASH (id)"),
        ok("CREATE TABLE event_leaf PARTITION OF event_rest FOR VALUES WITH (MODULUS 1, REMAINDER 0)"),
        no("INSERT INTO event_leaf VALUES (6, 6, 'a')"),
        no("INSERT INTO event_rest VALUES (6, 6, 'a')"),
        ok("INSERT INTO event VALUES (6, 6, 'c')"),
        no("UPDATE event_1 SET token = 'c' WHERE id = 3"),
    ]),
    "truncate_of_partitions": Scenario(EVENTS + TICKETS, HAS_EVENT, [
        no("TRUNCATE event_2"),
        no("TRUNCATE event"),
        ok("TRUNCATE event_1"),
        ok("CREATE TABLE event_5 PARTITION OF event FOR VALUES IN (5)"),
        ok("INSERT INTO event VALUES (5, 5, 'lost')"),
        no("TRUNCATE event_5"),
        ok("TRUNCATE event, ticket"),
    ]),
    "rule_on_one_partition": Scenario(EVENTS, ONE_TOKEN.replace("event", "event_2"), [
        no("INSERT INTO event VALUES (5, 2, 'b')"),
        ok("INSERT INTO event VALUES (5, 1, 'b')"),
        no("UPDATE event SET zone = 2 WHERE id = 5"),
        no("UPDATE event SET token = 'b'"),
    ]),
    "attach": Scenario(EVENTS + loose_table("clashing", "(5, 5, 'a')") + loose_table("fitting", "(5, 5, 'c')")
                       + loose_table("dirty", "(6, 6, 'd'), (7, 6, 'd')"), ONE_TOKEN, [
        no("ALTER TABLE event ATTACH PARTITION clashing FOR VALUES IN (5)"),
        no("ALTER TABLE event ATTACH PARTITION dirty FOR VALUES IN (6)"),
        ok("ALTER TABLE event ATTACH PARTITION fitting FOR VALUES IN (5)"),
        no("UPDATE fitting SET token = 'a'"),
        ok("ALTER TABLE event DETACH PARTITION fitting"),
        ok("UPDATE fitting SET token = 'a'"),
        no("ALTER TABLE event ATTACH PARTITION fitting FOR VALUES IN (5)"),
    ]),
    "attach_below_the_top": Scenario(EVENTS + loose_table("clashing", "(5, 5, 'a')") + """
        CREATE TABLE middle PARTITION OF event FOR VALUES IN (5) PARTITION BY RANGE (id);
        CREATE TABLE tree (LIKE event) PARTITION BY RANGE (id);
        CREATE TABLE leaf PARTITION OF tree DEFAULT;
        INSERT INTO tree VALUES (6, 6, 'a')""", ONE_TOKEN, [
        no("ALTER TABLE middle ATTACH PARTITION clashing DEFAULT"),
        no("ALTER TABLE event ATTACH PARTITION tree FOR VALUES IN (6)"),
        ok("UPDATE leaf SET token = 'c'"),
        ok("ALTER TABLE event ATTACH PARTITION tree FOR VALUES IN (6)"),
        no("UPDATE leaf SET token = 'a'"),
    ]),
    "detach_and_drop": Scenario(EVENTS + TICKETS, HAS_EVENT, [
        no("ALTER TABLE event DETACH PARTITION event_2"),
        no("DROP TABLE event_2"),
        ok("ALTER TABLE event DETACH PARTITION event_1"),
        ok("TRUNCATE event_1"),
        ok("DELETE FROM ticket WHERE id < 9"),
        ok("DROP TABLE event_2"),
        no("INSERT INTO ticket VALUES (1, 'b')"),
    ]),
    "writes_to_heirs": Scenario(HEIRS, ONE_TOKEN, [
        no("INSERT INTO event_1 VALUES (5, 1, 'b')"),
        no("INSERT INTO event_2 (id, token) VALUES (5, 'a')"),
        no("UPDATE event SET token = 'a' WHERE id = 4"),
        ok("UPDATE event_2 SET extra = 1"),
        ok("CREATE TABLE grandchild (more int) INHERITS (event_1, event_2)"),
        no("INSERT INTO grandchild (id, token) VALUES (5, 'a')"),
        ok("INSERT INTO grandchild (id, token) VALUES (5, 'c')"),
        no("INSERT INTO event VALUES (6, 1, 'c')"),
    ]),
    "only_the_parent": Scenario(HEIRS, ONE_TOKEN.replace("event", "ONLY event"), [
        ok("INSERT INTO event_1 VALUES (5, 1, 'old')"),
        ok("INSERT INTO event VALUES (6, 1, 'a')"),
        no("INSERT INTO event VALUES (7, 1, 'a')"),
    ]),
    "inherit": Scenario(HEIRS + loose_table("clashing", "(5, 5, 'a')") + loose_table("fitting", "(5, 5, 'c')"),
                        ONE_TOKEN, [
        no("ALTER TABLE clashing INHERIT event"),
        no("ALTER TABLE clashing INHERIT event_1"),
        ok("ALTER TABLE fitting INHERIT event"),
        no("UPDATE fitting SET token = 'a'"),
        ok("ALTER TABLE fitting NO INHERIT event"),
        ok("UPDATE fitting SET token = 'a'"),
    ]),
    "losing_an_heir": Scenario(HEIRS + TICKETS, HAS_EVENT, [
        no("ALTER TABLE event_2 NO INHERIT event"),
        no("DROP TABLE event_2"),
        no("TRUNCATE event_2"),
        no("DELETE FROM event WHERE id = 4"),
        ok("TRUNCATE ONLY event"),
        ok("DROP TABLE event_1"),
    ]),
}


@pytest.mark.parametrize("name", SCENARIOS)
def test_children(session, name, timing):
    SCENARIOS[name].play(session, timing)


@pytest.fixture
def tickets(admin):
    admin.run(EVENTS + TICKETS)
    admin.declare("has_event", HAS_EVENT)


def assert_checked_or_refused(writer, ddl):
    error = writer.fails(ddl, REJECTED, NOT_SUPPORTED)
    assert error.pgcode == REJECTED or error.diag.message_hint
    assert writer.rows("SELECT id FROM has_event") == [(9,)]


def test_detach_concurrently_cannot_remove_needed_rows(tickets, session):
    assert_checked_or_refused(session(), "ALTER TABLE event DETACH PARTITION event_2 CONCURRENTLY")


def test_detach_concurrently_works_where_losing_rows_is_harmless(admin, session):
    admin.run(EVENTS)
    admin.declare("one_token", ONE_TOKEN)
    session().accepts("ALTER TABLE event DETACH PARTITION event_2 CONCURRENTLY")
    admin.accepts("UPDATE event_2 SET token = 'a'")
    admin.rejects("INSERT INTO event VALUES (5, 1, 'a')")
    assert admin.is_enabled("one_token")


def test_drop_schema_cannot_remove_needed_rows(tickets, admin, session):
    admin.run("CREATE SCHEMA archive; ALTER TABLE event_2 SET SCHEMA archive")
    assert_checked_or_refused(session(), "DROP SCHEMA archive CASCADE")


def test_drop_owned_cannot_remove_needed_rows(tickets, admin, session):
    assert_checked_or_refused(session(), "CREATE ROLE leaver; ALTER TABLE event_2 OWNER TO leaver; "
                                         "DROP OWNED BY leaver; DROP ROLE leaver")


def test_dropping_another_parent_cannot_remove_needed_rows(admin, session):
    admin.run(HEIRS + TICKETS + """CREATE TABLE mixin (); ALTER TABLE event_2 INHERIT mixin;
                                   CREATE TABLE empty_heir () INHERITS (event)""")
    admin.declare("has_event", HAS_EVENT)
    assert_checked_or_refused(session(), "DROP TABLE mixin CASCADE")
    assert_checked_or_refused(session(), "DROP TABLE empty_heir, mixin CASCADE")


def test_ddl_inside_a_function_is_checked(tickets, session):
    assert_checked_or_refused(session(), "DO 'BEGIN ALTER TABLE event DETACH PARTITION event_2; END'")


def test_partition_created_inside_create_schema_is_covered(tickets, admin, session):
    session().run("CREATE SCHEMA archive CREATE TABLE event_5 PARTITION OF public.event FOR VALUES IN (5)")
    admin.run("INSERT INTO event VALUES (5, 5, 'lost')")
    admin.rejects("TRUNCATE archive.event_5")
    admin.rejects("DELETE FROM archive.event_5")


@pytest.mark.parametrize("tables, ddl", [
    (EVENTS.replace(", PRIMARY KEY (id, zone)", ""),
     "CREATE FOREIGN TABLE far PARTITION OF event FOR VALUES IN (5) SERVER nowhere"),
    (HEIRS, "CREATE FOREIGN TABLE far () INHERITS (event) SERVER nowhere"),
    (HEIRS, "CREATE FOREIGN TABLE far (id int, zone int, token text) SERVER nowhere; "
            "ALTER FOREIGN TABLE far INHERIT event"),
    (HEIRS, "CREATE TEMP TABLE mine () INHERITS (event)"),
], ids=["foreign partition", "foreign heir", "foreign table inherits", "temporary heir"])
def test_child_whose_rows_cannot_be_watched_is_refused(admin, tables, ddl):
    admin.run(tables + "CREATE FOREIGN DATA WRAPPER nothing; CREATE SERVER nowhere FOREIGN DATA WRAPPER nothing")
    admin.declare("one_token", ONE_TOKEN)
    admin.fails(ddl, "42809", NOT_SUPPORTED)


def test_deferred_rule_allows_swapping_a_partition(admin):
    admin.run(EVENTS + TICKETS + loose_table("rebuilt", "(2, 2, 'old'), (4, 2, 'b')"))
    admin.declare("has_event", HAS_EVENT, "deferred")
    admin.accepts("""BEGIN; ALTER TABLE event DETACH PARTITION event_2; DROP TABLE event_2;
                     ALTER TABLE event ATTACH PARTITION rebuilt FOR VALUES IN (2); COMMIT""")
    admin.rejects("TRUNCATE rebuilt")


def test_partition_added_while_disabled_is_covered_once_enabled(tickets, admin):
    admin.run("""SELECT icsimp.disable_constraint('has_event');
                 CREATE TABLE event_5 PARTITION OF event FOR VALUES IN (5);
                 INSERT INTO event VALUES (5, 5, 'lost')""")
    assert not admin.is_enabled("has_event")
    admin.run("SELECT icsimp.enable_constraint('has_event')")
    admin.rejects("TRUNCATE event_5")


def test_detached_partition_keeps_no_trigger(tickets, admin):
    admin.run("ALTER TABLE event DETACH PARTITION event_1")
    assert admin.rows("SELECT tgname FROM pg_trigger WHERE tgrelid = 'event_1'::regclass") == []


def test_deferred_rule_allows_new_bounds_for_a_partition_with_old_violations(admin):
    admin.run(EVENTS)
    admin.declare("one_token", ONE_TOKEN, "deferred")
    admin.accepts("""BEGIN; ALTER TABLE event DETACH PARTITION event_2;
                     ALTER TABLE event ATTACH PARTITION event_2 FOR VALUES IN (2, 3); COMMIT""")


@pytest.mark.parametrize("tables, leave", [(EVENTS, "ALTER TABLE event DETACH PARTITION event_2"),
                                           (HEIRS, "ALTER TABLE event_2 NO INHERIT event"),
                                           (EVENTS, "DROP TABLE event_2"), (HEIRS, "DROP TABLE event_2")],
                         ids=["detach", "disinherit", "drop partition", "drop heir"])
def test_child_is_covered_after_its_departure_was_rolled_back(admin, tables, leave):
    admin.run(tables)
    admin.declare("one_token", ONE_TOKEN)
    admin.run(f"BEGIN; {leave}; INSERT INTO event VALUES (5, 1, 'b'); ROLLBACK")
    admin.rejects("INSERT INTO event VALUES (5, 1, 'b')")
    admin.rejects("UPDATE event_2 SET token = 'a' WHERE id = 4")


def test_new_heir_reaches_connections_that_cached_the_rule(admin, session):
    admin.run(HEIRS + loose_table("fitting", "(5, 5, 'c')"))
    admin.declare("one_token", ONE_TOKEN)
    admin.rejects("INSERT INTO event VALUES (6, 1, 'a')")
    session().run("ALTER TABLE fitting INHERIT event_1")
    admin.rejects("INSERT INTO event VALUES (6, 1, 'c')")
    session().run("CREATE TABLE newborn () INHERITS (event)")
    admin.rejects("INSERT INTO newborn VALUES (6, 1, 'a')")


@pytest.mark.parametrize("table", ["listed", "listed_all"])
def test_a_row_that_leaves_a_partition_is_lost_to_its_rule(admin, timing, table):
    admin.run("""CREATE TABLE item (state text, price int) PARTITION BY LIST (state);
                 CREATE TABLE listed PARTITION OF item FOR VALUES IN ('listed') PARTITION BY LIST (price);
                 CREATE TABLE listed_all PARTITION OF listed DEFAULT; CREATE TABLE retired PARTITION OF item DEFAULT;
                 CREATE TABLE offer (price int); INSERT INTO item VALUES ('listed', 5), ('listed', 6);
                 INSERT INTO offer VALUES (6)""")
    admin.declare("priced", f"SELECT price FROM {table} WHERE price <= 0", timing)
    admin.declare("offered", f"SELECT FROM offer WHERE price NOT IN (SELECT price FROM {table})", timing)
    admin.accepts("UPDATE item SET state = 'retired', price = 0 WHERE price = 5")
    admin.rejects("UPDATE item SET state = 'listed' WHERE price = 0", "priced")
    admin.rejects("UPDATE item SET state = 'retired' WHERE price = 6", "offered")
