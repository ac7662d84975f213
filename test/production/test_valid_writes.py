"""DDL and triggers that have no bearing on a write do not get it rejected."""

import pytest

from production.session import SERIALIZATION_FAILURE

SHOP = """CREATE TABLE customer (id int PRIMARY KEY, closed bool);
          CREATE TABLE purchase (id int PRIMARY KEY, customer int);
          INSERT INTO customer VALUES (1, false), (2, true)"""
STILL_OPEN = "ON INSERT OF purchase REJECT WHEN EXISTS (SELECT FROM customer WHERE id = NEW.customer AND closed)"
UNDONE = {
    "type": "ALTER TABLE purchase ALTER customer TYPE bigint",
    "key": "ALTER TABLE purchase DROP CONSTRAINT purchase_pkey",
    "other key": "ALTER TABLE customer DROP CONSTRAINT customer_pkey",
    "replace": "SELECT icsimp.add_constraint('still_open', 'SELECT id FROM purchase WHERE id < 0', replace => true)",
}


@pytest.mark.parametrize("on_violation", ["reject", "warn"])
@pytest.mark.parametrize("timing", ["statement", "deferred"])
@pytest.mark.parametrize("ddl", UNDONE)
def test_changes_outlive_ddl_that_is_rolled_back(admin, ddl, timing, on_violation):
    admin.run(SHOP)
    admin.declare("still_open", STILL_OPEN, timing, on_violation=on_violation)
    admin.run(f"""BEGIN; INSERT INTO purchase VALUES (1, 1);
                  SAVEPOINT s; {UNDONE[ddl]}; INSERT INTO purchase VALUES (2, 1); ROLLBACK TO s;
                  INSERT INTO purchase VALUES (3, 1)""")
    assert admin.warnings_of("COMMIT") == []


@pytest.mark.parametrize("ddl", UNDONE)
def test_changes_are_still_validated_after_ddl_that_is_rolled_back(admin, session, ddl):
    admin.run(SHOP + "; INSERT INTO customer VALUES (3, false)")
    admin.declare("still_open", STILL_OPEN)
    admin.run(f"""BEGIN; INSERT INTO purchase VALUES (1, 3);
                  SAVEPOINT s; {UNDONE[ddl]}; INSERT INTO purchase VALUES (2, 1); ROLLBACK TO s""")
    session().run("UPDATE customer SET closed = true WHERE id = 3")
    admin.rejects("COMMIT")


def test_a_key_that_another_adds_to_the_parent_asks_for_a_retry(admin, session):
    admin.run("""CREATE TABLE meter (id int NOT NULL, reading int); CREATE TABLE gas () INHERITS (meter);
                 INSERT INTO gas VALUES (1, 1)""")
    admin.declare("rising", "ON UPDATE OF meter REJECT WHEN NEW.reading < OLD.reading", "deferred")
    writer = session()
    writer.run("UPDATE gas SET reading = 2")
    writer.run("BEGIN; UPDATE gas SET reading = 3")
    admin.run("ALTER TABLE ONLY meter ADD PRIMARY KEY (id)")
    writer.fails("COMMIT", SERIALIZATION_FAILURE)
    writer.accepts("UPDATE gas SET reading = 3")


@pytest.fixture
def documents(admin):
    admin.run("""CREATE TABLE document (id int); CREATE TABLE letter () INHERITS (document); CREATE TABLE tagged ();
                 CREATE TABLE memo () INHERITS (document, tagged); INSERT INTO memo VALUES (1)""")
    admin.declare("kept", "ON DELETE OF document REJECT WHEN OLD.id > 0")
    admin.declare("closed", "ON INSERT OF document REJECT WHEN NEW.id > 0")


@pytest.mark.parametrize("change", ["NO INHERIT tagged", "INHERIT letter", "NO INHERIT document, INHERIT letter",
                                    "INHERIT letter; ALTER TABLE memo NO INHERIT document",
                                    "INHERIT letter; ALTER TABLE letter NO INHERIT document"])
def test_rows_that_stay_in_a_table_are_neither_deleted_nor_inserted(admin, documents, change):
    admin.accepts("ALTER TABLE memo " + change)
    admin.rejects("DELETE FROM memo", "kept")


@pytest.mark.parametrize("change", ["ALTER TABLE memo NO INHERIT document, NO INHERIT letter",
                                    "ALTER TABLE memo NO INHERIT document; ALTER TABLE letter NO INHERIT document",
                                    "DROP TABLE letter CASCADE"])
def test_rows_that_lose_their_last_path_are_deleted(admin, documents, change):
    admin.run("ALTER TABLE memo INHERIT letter")
    admin.rejects(change, "kept")


def test_only_the_rows_that_are_new_to_a_table_are_inserted(admin, documents):
    admin.run("CREATE TABLE note (id int); ALTER TABLE memo INHERIT note; INSERT INTO note VALUES (2)")
    admin.rejects("ALTER TABLE note INHERIT document", "closed")
    admin.accepts("UPDATE ONLY note SET id = 0; ALTER TABLE note INHERIT document")


@pytest.mark.parametrize("partitioned", [False, True])
@pytest.mark.parametrize("ddl, name", [("ALTER TABLE purchase SET SCHEMA other", "known"),
                                       ("ALTER VIEW known RENAME TO listed", "listed")])
def test_a_mode_outlives_a_new_name(admin, session, ddl, name, partitioned):
    admin.run("CREATE SCHEMA other")
    for table in ("purchase", "customer"):
        admin.run(f"CREATE TABLE {table} (id int)" + partitioned * f""" PARTITION BY LIST (id);
                    CREATE TABLE {table}_1 PARTITION OF {table} DEFAULT""")
    admin.declare("known", "SELECT id FROM purchase p WHERE NOT EXISTS (SELECT FROM customer WHERE id = p.id)",
                  "deferrable")
    mover, bystander = session(search_path="public,other"), session(search_path="public,other")
    for each in (mover, bystander):
        each.run("BEGIN; SET CONSTRAINTS known DEFERRED")
    mover.accepts(f"{ddl}; INSERT INTO purchase VALUES (1); INSERT INTO customer VALUES (1); COMMIT")
    bystander.accepts("INSERT INTO purchase VALUES (2)")
    bystander.rejects(f"SET CONSTRAINTS public.{name} IMMEDIATE")
    bystander.run("ROLLBACK")
    admin.run("SELECT icsimp.drop_constraint(%s)", [name])
    assert admin.rows("SELECT tgname FROM pg_trigger WHERE tgconstraint <> 0") == []
    assert admin.rows("""SELECT objid FROM pg_depend WHERE classid = 'pg_trigger'::regclass
                         EXCEPT SELECT oid FROM pg_trigger""") == []


@pytest.mark.parametrize("replaced", [1, 5000])
def test_a_row_moves_although_its_destination_deletes_others(admin, replaced):
    admin.run(f"""
        CREATE TABLE page (id int, state text) PARTITION BY LIST (state);
        CREATE TABLE draft PARTITION OF page FOR VALUES IN ('draft'); CREATE TABLE live PARTITION OF page DEFAULT;
        INSERT INTO page VALUES (1, 'draft'), (2, 'draft'), (3, 'draft'), (3, 'pinned');
        INSERT INTO page SELECT id, 'live' FROM generate_series(1, 3) id, generate_series(1, {replaced});
        CREATE FUNCTION supersede() RETURNS trigger LANGUAGE plpgsql AS
            'BEGIN DELETE FROM live WHERE id = NEW.id; RETURN NEW; END';
        CREATE TRIGGER supersede BEFORE INSERT ON live FOR EACH ROW EXECUTE FUNCTION supersede()""")
    admin.declare("kept", "ON DELETE OF page REJECT WHEN OLD.state <> 'live'")
    admin.accepts("UPDATE page SET state = 'live' WHERE state = 'draft' AND id < 3")
    assert "pinned" in admin.rejects("UPDATE page SET state = 'live' WHERE state = 'draft'").diag.message_detail
