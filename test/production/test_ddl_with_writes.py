"""DDL between a transaction's writes changes no verdict, and lets no clash through."""

import pytest

from production.schemas import declare_family
from production.session import REJECTED

EVENTS = """
    CREATE TABLE event (id int, year int, token text) PARTITION BY LIST (year);
    CREATE TABLE event_1 PARTITION OF event FOR VALUES IN (1);
    CREATE TABLE event_2 PARTITION OF event FOR VALUES IN (2);
    CREATE INDEX ON event (token);
"""
ONE_TOKEN = "SELECT a.token FROM event a JOIN event b ON a.token = b.token AND a.id < b.id"
TICKETS = "CREATE TABLE ticket (token text);"
HAS_EVENT = "SELECT FROM ticket t WHERE NOT EXISTS (SELECT FROM event e WHERE e.token = t.token)"
WEIGHTS = """
    CREATE TABLE parcel (id int PRIMARY KEY, truck int); CREATE INDEX ON parcel (truck);
    CREATE TABLE weight (parcel int, kg int);
    INSERT INTO parcel VALUES (1, 1); INSERT INTO weight VALUES (1, 60), (1, 60)
"""
OVERLOAD = """SELECT truck FROM parcel p LEFT JOIN weight w ON w.parcel = p.id GROUP BY truck HAVING sum(kg) > 100"""


@pytest.mark.parametrize("key", ["CREATE UNIQUE INDEX ON weight (parcel)", "ALTER TABLE weight ADD UNIQUE (parcel)",
                                 "ALTER TABLE weight ADD PRIMARY KEY (parcel)"])
@pytest.mark.parametrize("timing", ["statement", "deferred"])
def test_new_key_says_nothing_of_the_old_state(admin, session, key, timing):
    admin.run(WEIGHTS)
    admin.declare("overload", OVERLOAD, timing)
    change = "BEGIN; WITH gone AS (DELETE FROM weight) INSERT INTO weight VALUES (1, {});" + key
    admin.rejects(change.format(130) + "; COMMIT")
    admin.run("ROLLBACK;" + change.format(110))
    session().end_a_transaction()
    admin.accepts("COMMIT")


def test_index_that_becomes_valid_says_nothing_of_the_old_state(admin):
    admin.run(WEIGHTS)
    admin.fails("CREATE UNIQUE INDEX CONCURRENTLY once ON weight (parcel)", "23505")
    admin.declare("overload", OVERLOAD, "deferred")
    admin.accepts("BEGIN; DELETE FROM weight; INSERT INTO weight VALUES (1, 110); REINDEX INDEX once; COMMIT")


@pytest.mark.parametrize("ddl", ["ADD PRIMARY KEY (id)", "ADD PRIMARY KEY (price, id)", "ALTER price TYPE numeric",
                                 "ALTER price TYPE bigint, ADD PRIMARY KEY (id)"])
def test_copy_follows_a_change_of_identity(admin, ddl):
    admin.run("CREATE TABLE item (id int, price int); INSERT INTO item VALUES (1, -1), (2, -1)")
    admin.declare("priced", "SELECT FROM item WHERE price < 0", "deferred")
    start = f"BEGIN; INSERT INTO item VALUES (3, -5); DELETE FROM item WHERE id = 2; ALTER TABLE item {ddl};"
    admin.rejects(start + "COMMIT")
    admin.rejects(start + "UPDATE item SET price = -1; INSERT INTO item VALUES (4, -1); COMMIT")
    admin.accepts(start + "UPDATE item SET price = -1; COMMIT")


def test_copy_outlives_its_key_column(admin):
    admin.run("CREATE TABLE item (id int PRIMARY KEY, price int); INSERT INTO item VALUES (1, -1)")
    admin.declare("priced", "SELECT * FROM item WHERE price < 0", "deferred")
    start = "BEGIN; INSERT INTO item VALUES (2, -5); ALTER TABLE item DROP id;"
    admin.rejects(start + "COMMIT")
    admin.accepts(start + "DELETE FROM item WHERE price = -5; COMMIT")


@pytest.mark.parametrize("ddl", ["CREATE TABLE event_3 PARTITION OF event FOR VALUES IN (3)",
                                 "CREATE SCHEMA more CREATE TABLE event_3 PARTITION OF public.event FOR VALUES IN (3)"])
def test_new_bounds_say_nothing_of_the_old_state(admin, ddl):
    admin.run(EVENTS + """CREATE TABLE rest PARTITION OF event DEFAULT;
                          INSERT INTO event VALUES (1, 3, 'a'), (2, 3, 'a')""")
    admin.declare("one_token", ONE_TOKEN + " AND a.year = 3 AND b.year = 3", "deferred")
    admin.accepts(f"BEGIN; DELETE FROM rest; {ddl}; INSERT INTO event VALUES (1, 3, 'a'), (2, 3, 'a'); COMMIT")


def test_validated_check_says_nothing_of_the_old_state(admin):
    admin.run(EVENTS + """INSERT INTO event VALUES (-1, 1, 'a');
                          ALTER TABLE event_1 ADD CONSTRAINT positive CHECK (id > 0) NOT VALID""")
    admin.declare("positive_id", "SELECT id FROM event WHERE id < 0", "deferred")
    admin.accepts("BEGIN; UPDATE event SET year = 2; ALTER TABLE event_1 VALIDATE CONSTRAINT positive; COMMIT")


@pytest.mark.parametrize("clearing", ["TRUNCATE old.event_1", "DROP SCHEMA old CASCADE",
                                      "SET LOCAL session_replication_role = replica; TRUNCATE old.event_1"])
def test_clearing_an_emptied_partition_rejects_nothing(admin, session, timing, clearing):
    admin.run(EVENTS + """INSERT INTO event VALUES (1, 1, 'a'), (2, 1, 'a');
                          CREATE SCHEMA old; ALTER TABLE event_1 SET SCHEMA old""")
    admin.declare("one_token", ONE_TOKEN, timing)
    admin.run(f"BEGIN; UPDATE event SET year = 2; {clearing}")
    session().end_a_transaction()
    admin.accepts("COMMIT")


@pytest.mark.parametrize("step", ["TRUNCATE heir", "ALTER TABLE heir ADD PRIMARY KEY (id)", "DROP TABLE heir",
                                  "ALTER TABLE heir NO INHERIT parent", "CLUSTER heir USING heir_note"])
def test_work_on_a_new_child_keeps_rivals_out(admin, session, timing, step):
    declare_family(admin, timing)
    admin.run("""BEGIN; CREATE TABLE heir () INHERITS (parent); CREATE INDEX heir_note ON heir (note);
                 INSERT INTO heir VALUES (50); INSERT INTO child VALUES (2, 2);""" + step)
    rival = session().start("DELETE FROM parent WHERE id = 2")
    assert rival.blocks(session())
    admin.accepts("COMMIT")
    assert rival.sqlstate() == REJECTED


def test_prepared_rival_that_never_knew_the_locked_child_is_waited_for(admin, session):
    admin.run(EVENTS + "CREATE TABLE event_3 (LIKE event)")
    admin.declare("one_token", ONE_TOKEN)
    session().run("BEGIN; INSERT INTO event_1 VALUES (1, 1, 'a'); PREPARE TRANSACTION 'rival'")
    writer = session().start("""BEGIN; ALTER TABLE event ATTACH PARTITION event_3 FOR VALUES IN (3); COMMIT;
                                INSERT INTO event_3 VALUES (2, 3, 'a'); ALTER TABLE event_3 SET UNLOGGED""")
    assert writer.blocks(admin)
    admin.run("COMMIT PREPARED 'rival'")
    assert writer.sqlstate() == REJECTED


def test_ddl_on_an_empty_new_child_holds_nobody_up(admin, session):
    declare_family(admin)
    admin.run("""BEGIN; INSERT INTO child VALUES (2, 2);
                 CREATE TABLE heir () INHERITS (parent); ALTER TABLE heir ADD PRIMARY KEY (id)""")
    assert not session().start("DELETE FROM parent WHERE id = 2").blocks(session())
    admin.rejects("COMMIT")


def test_migration_does_not_deadlock_with_a_writer_that_waits_for_it(admin, session, timing):
    declare_family(admin, timing)
    admin.run("BEGIN; ALTER TABLE parent ADD age int")
    writer = session().start("INSERT INTO child VALUES (2, 2)")
    assert writer.blocks(session())
    admin.accepts("""DELETE FROM parent WHERE id = 3; UPDATE parent SET age = 1;
                     ALTER TABLE parent ALTER age SET NOT NULL;
                     ALTER TABLE parent ALTER id TYPE bigint; COMMIT""")
    assert writer.sqlstate() is None


@pytest.mark.parametrize("rule", [ONE_TOKEN, HAS_EVENT], ids=["harmless", "checked"])
@pytest.mark.parametrize("work", ["TRUNCATE {0}",
                                  "BEGIN; TRUNCATE {0}; INSERT INTO {0} VALUES ({1}, {1}, {1}); COMMIT"],
                         ids=["alone", "reloaded"])
def test_sibling_truncates_do_not_deadlock(admin, session, timing, rule, work):
    admin.run(EVENTS + TICKETS + "INSERT INTO event VALUES (1, 1, 'a'), (2, 2, 'b')")
    admin.declare("the_rule", rule, timing)
    admin.run("BEGIN; TABLE event")
    both = [session().start(work.format(f"event_{year}", year)) for year in (1, 2)]
    assert all(each.blocks(session()) for each in both)
    admin.run("COMMIT")
    assert [each.sqlstate() for each in both] == [None, None]


def test_truncates_that_clash_in_turn_do_not_both_commit(admin, session):
    admin.run(EVENTS + TICKETS + "INSERT INTO event VALUES (1, 1, 'a'), (2, 2, 'a'); INSERT INTO ticket VALUES ('a')")
    admin.declare("has_event", HAS_EVENT)
    admin.run("BEGIN; TABLE event")
    both = [session().start(f"TRUNCATE event_{year}") for year in (1, 2)]
    assert all(each.blocks(session()) for each in both)
    admin.run("COMMIT")
    assert {each.sqlstate() for each in both} == {None, REJECTED}


TWO_FAMILIES = """CREATE TABLE a (id int, p int) PARTITION BY LIST (id); CREATE TABLE b (LIKE a) PARTITION BY LIST (id);
                  CREATE TABLE a1 PARTITION OF a FOR VALUES IN (1); CREATE TABLE b1 PARTITION OF b FOR VALUES IN (1);
                  INSERT INTO a VALUES (1, 1); INSERT INTO b VALUES (1, 2)"""


@pytest.mark.parametrize("ddl", ["CREATE TABLE {0}2 PARTITION OF {0} FOR VALUES IN (2)", "DROP TABLE {0}1",
                                 "ALTER TABLE {0} OWNER TO pg_monitor", "ALTER TABLE {0} RENAME TO {0}_old",
                                 "ALTER TABLE {0} ADD note text; INSERT INTO {0} VALUES (1, ascii('{0}'))",
                                 "ALTER TABLE {0}1 ADD CHECK (p > 0); INSERT INTO {0} VALUES (1, ascii('{0}'))"])
def test_ddl_on_two_tables_of_a_rule_takes_turns(admin, session, ddl):
    admin.run(TWO_FAMILIES)
    admin.declare("apart", "SELECT * FROM a JOIN b USING (p)")
    admin.run("BEGIN; LOCK a, b IN SHARE MODE")
    both = [session().start(ddl.format(table)) for table in "ab"]
    assert all(each.blocks(session()) for each in both)
    admin.run("COMMIT")
    assert [each.sqlstate() for each in both] == [None, None]


def test_earlier_event_trigger_cannot_write_unchecked_to_a_new_partition(admin):
    admin.run(TWO_FAMILIES)
    admin.declare("apart", "SELECT * FROM a JOIN b USING (p)")
    admin.run("""CREATE FUNCTION audit() RETURNS event_trigger LANGUAGE plpgsql AS
                     'BEGIN INSERT INTO a VALUES (2, 2); END';
                 CREATE EVENT TRIGGER audit ON ddl_command_end WHEN TAG IN ('CREATE TABLE') EXECUTE FUNCTION audit()""")
    admin.rejects("CREATE TABLE a2 PARTITION OF a FOR VALUES IN (2)")


@pytest.mark.parametrize("undoing", ["DELETE FROM customer WHERE id = 7", "TRUNCATE customer"])
def test_a_copy_excuses_no_violation_that_another_has_repaired(admin, session, undoing):
    admin.run("""CREATE TABLE customer (id int); CREATE TABLE purchase (year int, buyer int) PARTITION BY LIST (year);
        CREATE TABLE old PARTITION OF purchase FOR VALUES IN (1); CREATE TABLE new PARTITION OF purchase DEFAULT;
        INSERT INTO purchase VALUES (1, 6), (2, 7)""")
    admin.declare("known", "SELECT buyer FROM purchase WHERE buyer NOT IN (SELECT id FROM customer)", "deferred")
    migration, bystander, repairer = session(), session(), session()
    for each in (bystander, repairer):
        each.run("INSERT INTO customer VALUES (1)")
    # A writer that waits for a lock keeps the migration from closing its table.
    admin.run("SELECT pg_advisory_lock(1)")
    waiting = bystander.start("INSERT INTO customer VALUES (2); SELECT pg_advisory_xact_lock(1)")
    assert waiting.blocks(admin)
    truncation = migration.start("BEGIN; INSERT INTO purchase VALUES (2, 1); DELETE FROM new WHERE buyer = 1;"
                                 "TRUNCATE old")
    truncation.blocks(admin)
    admin.run("SELECT pg_advisory_unlock(1)")
    assert (waiting.sqlstate(), truncation.sqlstate()) == (None, None)
    repair = repairer.start("INSERT INTO customer VALUES (7)")
    repair.blocks(admin)
    migration.attempt(f"{undoing}; COMMIT")
    assert repair.sqlstate() is None
    assert (7,) not in admin.rows("TABLE known")
