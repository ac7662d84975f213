"""A rule shows as enabled exactly while it is enforced."""

import pytest

from production.schemas import HAS_PARENT, declare_family

DISABLE = "SELECT icsimp.disable_constraint('has_parent')"
ENABLE = "SELECT icsimp.enable_constraint('has_parent')"
TABLE_TRIGGERS = """SELECT tgrelid::regclass::text, quote_ident(tgname) FROM pg_trigger
                    WHERE tgrelid <> 'has_parent'::regclass ORDER BY 1, 2"""


def test_rows_loaded_while_disabled_are_tolerated(admin, session, timing):
    declare_family(admin, timing)
    loader = session()
    loader.rejects("INSERT INTO child VALUES (2, 7)")
    admin.run(DISABLE)
    assert not admin.is_enabled("has_parent")
    loader.accepts("INSERT INTO child VALUES (2, 7)")
    admin.run(ENABLE)
    assert admin.rows("SELECT timing, enabled FROM icsimp.constraints") == [(timing, True)]
    loader.accepts("UPDATE child SET parent = parent")
    loader.rejects("INSERT INTO child VALUES (3, 7)")
    assert admin.rows("SELECT id FROM has_parent ORDER BY id") == [(2,), (9,)]


def test_disable_load_and_enable_in_one_transaction(admin, timing):
    declare_family(admin, timing)
    admin.accepts(f"""BEGIN; INSERT INTO child VALUES (3, 3); SET CONSTRAINTS ALL IMMEDIATE;
                      {DISABLE}; INSERT INTO child VALUES (2, 7); {ENABLE};
                      INSERT INTO child VALUES (4, 2); UPDATE child SET parent = parent; COMMIT""")
    admin.rejects("INSERT INTO child VALUES (5, 7)")


def test_disabling_and_enabling_twice_is_harmless(admin):
    declare_family(admin)
    triggers = admin.rows(TABLE_TRIGGERS)
    admin.run(f"{DISABLE}; {DISABLE}; {ENABLE}; {ENABLE}")
    assert admin.rows(TABLE_TRIGGERS) == triggers


@pytest.mark.parametrize("undone", [DISABLE, "SELECT icsimp.drop_constraint('has_parent')",
                                    "SELECT icsimp.add_constraint('has_parent', 'TABLE parent', replace => true)"])
def test_rolled_back_call_leaves_the_rule_and_earlier_writes_under_watch(admin, session, undone):
    declare_family(admin)
    admin.run(f"BEGIN; INSERT INTO child VALUES (2, 2); SAVEPOINT s; {undone}; INSERT INTO child VALUES (3, 7)")
    admin.run("ROLLBACK TO s")
    session().run("DELETE FROM parent WHERE id = 2")
    admin.rejects("COMMIT")
    admin.rejects("INSERT INTO child VALUES (3, 7)")


def test_replacing_reaches_other_connections(admin, session):
    declare_family(admin)
    writer = session()
    writer.rejects("INSERT INTO child VALUES (2, 7)")
    admin.declare("has_parent", HAS_PARENT + " AND c.parent > 50", replace=True)
    writer.accepts("INSERT INTO child VALUES (2, 7)")
    writer.rejects("INSERT INTO child VALUES (3, 77)")


@pytest.mark.parametrize("tampering", ["ALTER TABLE {table} DISABLE TRIGGER {trigger}",
                                       "ALTER TABLE {table} ENABLE REPLICA TRIGGER {trigger}",
                                       "DROP TRIGGER {trigger} ON {table}"])
def test_each_trigger_is_missed_and_enable_restores_it(admin, timing, tampering):
    declare_family(admin, timing)
    triggers = admin.rows(TABLE_TRIGGERS)
    assert {table for table, _ in triggers} == {"parent", "child"}
    for table, trigger in triggers:
        admin.run(tampering.format(table=table, trigger=trigger))
        assert not admin.is_enabled("has_parent"), trigger
        admin.accepts("INSERT INTO child VALUES (2, 2); DELETE FROM child WHERE id = 2")
        admin.run(ENABLE)
        assert admin.is_enabled("has_parent")
        admin.rejects("INSERT INTO child VALUES (2, 7)")
        admin.rejects("DELETE FROM parent")


def test_triggers_disabled_on_one_partition_are_missed(admin):
    admin.run("CREATE TABLE item (price int) PARTITION BY RANGE (price); CREATE TABLE rest PARTITION OF item DEFAULT")
    admin.declare("priced", "SELECT 1 FROM item WHERE price < 0")
    admin.run("ALTER TABLE rest DISABLE TRIGGER USER")
    assert not admin.is_enabled("priced")
    admin.run("ALTER TABLE rest ENABLE TRIGGER USER")
    assert admin.is_enabled("priced")


def test_unrelated_ddl_does_not_undo_disable_trigger(admin):
    declare_family(admin)
    admin.run("ALTER TABLE child DISABLE TRIGGER ALL; ALTER TABLE child ADD age int; ALTER TABLE parent ADD age int")
    admin.accepts("INSERT INTO child VALUES (2, 7)")
    admin.run("ALTER TABLE child ENABLE TRIGGER ALL")
    admin.rejects("INSERT INTO child VALUES (3, 7)")


def test_drop_extension_cascade_leaves_writable_tables(admin, session, timing):
    declare_family(admin, timing)
    writer = session()
    writer.rejects("INSERT INTO child VALUES (2, 7)")
    admin.fails("DROP EXTENSION icsimp", "2BP01")
    admin.run("DROP EXTENSION icsimp CASCADE")
    assert admin.rows("SELECT tgname FROM pg_trigger") == []
    writer.accepts("INSERT INTO child VALUES (2, 7); TRUNCATE parent; ALTER TABLE child ADD age int")
    admin.run("DROP VIEW IF EXISTS has_parent; CREATE EXTENSION icsimp")
    admin.declare("has_parent", HAS_PARENT, timing)
    writer.rejects("INSERT INTO child VALUES (3, 7)")


MANAGEMENT = {
    "replace": f"SELECT icsimp.add_constraint('has_parent', '{HAS_PARENT}', replace => true)",
    "disable": DISABLE,
    "drop": "SELECT icsimp.drop_constraint('has_parent')",
}


@pytest.mark.parametrize("call", MANAGEMENT)
@pytest.mark.parametrize("first", ["SELECT count(*) FROM child", "UPDATE child SET note = 'seen'"],
                         ids=["read", "wrote"])
def test_management_does_not_deadlock_with_a_transaction_that_goes_on_to_write(admin, session, call, first):
    declare_family(admin)
    writer = session()
    writer.run(f"BEGIN; {first}")
    management = session().start(MANAGEMENT[call])
    management.blocks(admin)
    writer.accepts("INSERT INTO child VALUES (2, 2); COMMIT")
    assert management.sqlstate() is None
