"""Where a deadlock with a writer cannot be avoided, the other side gets the error."""

import pytest

DEADLOCK = "40P01"
SHOP = """CREATE SCHEMA other; CREATE TABLE customer (id int); CREATE TABLE purchase (customer int);
          INSERT INTO customer VALUES (1), (2); INSERT INTO purchase VALUES (1)"""
KNOWN = "SELECT customer FROM purchase p WHERE NOT EXISTS (SELECT FROM customer c WHERE c.id = p.customer)"


@pytest.fixture
def shop(admin):
    admin.run(SHOP)


@pytest.fixture
def owner(session):
    """It never looks for a deadlock of its own accord."""
    return session(deadlock_timeout="1h")


@pytest.fixture
def writer(session):
    return session(deadlock_timeout="30s")


@pytest.mark.parametrize("on_violation", ["reject", "warn"])
def test_moving_a_table_spares_a_writer(admin, shop, owner, writer, on_violation):
    admin.declare("known", KNOWN, "deferred", on_violation=on_violation)
    writer.run("INSERT INTO customer VALUES (3)")
    writer.run("BEGIN; INSERT INTO customer VALUES (4)")
    moving = owner.start("ALTER TABLE purchase SET SCHEMA other")
    assert moving.blocks(admin)
    writer.accepts("INSERT INTO purchase VALUES (4); COMMIT")
    assert moving.sqlstate() == DEADLOCK


def test_renaming_a_rule_spares_a_writer(admin, shop, owner, writer):
    admin.declare("known", KNOWN, "deferrable")
    writer.run("BEGIN; TABLE purchase")
    renaming = owner.start("ALTER VIEW known RENAME TO listed")
    assert renaming.blocks(admin)
    writer.accepts("INSERT INTO purchase VALUES (2); COMMIT")
    assert renaming.sqlstate() == DEADLOCK


def test_ddl_that_already_waits_for_a_row_spares_its_writer(admin, shop, owner, writer):
    admin.declare("known", KNOWN, "deferred")
    writer.run("UPDATE purchase SET customer = 2")
    writer.run("BEGIN; UPDATE purchase SET customer = 1")
    owner.run("BEGIN; ALTER TABLE customer ADD note text")
    migrating = owner.start("UPDATE purchase SET customer = 2")
    assert migrating.blocks(admin)
    writer.accepts("COMMIT")
    assert migrating.sqlstate() == DEADLOCK


@pytest.mark.parametrize("compiled", [False, True])
def test_ddl_that_comes_to_wait_for_a_row_spares_its_writer(admin, shop, owner, writer, compiled):
    admin.declare("known", KNOWN)
    if compiled:
        writer.run("INSERT INTO purchase VALUES (1)")
    owner.run("BEGIN; ALTER TABLE customer ADD note text")
    writing = writer.start("UPDATE purchase SET customer = 2" if compiled else
                           "SELECT FROM purchase FOR UPDATE; UPDATE purchase SET customer = 2")
    assert writing.blocks(admin)
    owner.fails("UPDATE purchase SET customer = 1", DEADLOCK)
    assert writing.sqlstate() is None


def test_a_writer_lets_a_later_waiter_look_first(admin, shop, session):
    """Neither LOCK nor DELETE tells icsimp of a command, so the server's own look has to find this one."""
    admin.declare("known", KNOWN)
    owner, writer = session(deadlock_timeout="2s"), session(deadlock_timeout="3s")
    writer.run("INSERT INTO purchase VALUES (1)")
    owner.run("BEGIN; LOCK customer")
    writing = writer.start("UPDATE purchase SET customer = 2")
    assert writing.blocks(admin)
    owner.run("SELECT pg_sleep(1.5)")
    owner.fails("DELETE FROM purchase", DEADLOCK)
    assert writing.sqlstate() is None


def test_a_writer_ends_a_deadlock_that_nobody_else_looks_for(admin, shop, owner, session):
    admin.declare("known", KNOWN, "deferred")
    writer = session(deadlock_timeout="50ms")
    writer.run("UPDATE purchase SET customer = 2")
    writer.run("BEGIN; UPDATE purchase SET customer = 1")
    owner.run("BEGIN; LOCK customer")
    deleting = owner.start("DELETE FROM purchase")
    assert deleting.blocks(admin)
    writer.fails("COMMIT", DEADLOCK)
    assert deleting.sqlstate() is None
    assert writer.value("SHOW deadlock_timeout") == "50ms"


def test_a_truncate_does_not_wait_for_one_that_has_lowered_its_lock(admin, session):
    """That one is about to wait for its turn, and would be the victim of a cycle that is only passing."""
    admin.run("""CREATE TABLE customer (id int) PARTITION BY LIST (id); CREATE TABLE purchase (customer int);
                 CREATE TABLE customer_1 PARTITION OF customer FOR VALUES IN (1);
                 CREATE TABLE customer_2 PARTITION OF customer FOR VALUES IN (2); INSERT INTO customer VALUES (1)""")
    admin.declare("known", KNOWN)
    admin.run("BEGIN; LOCK customer_2 IN EXCLUSIVE MODE")
    truncating = session().start("TRUNCATE customer_1")
    assert not truncating.blocks(admin)
    assert truncating.sqlstate() is None


def test_an_ordinary_role_can_wait_while_waits_are_logged(admin, db, keeper, session):
    keeper.run("CREATE TABLE customer (id int); CREATE TABLE purchase (customer int)")
    admin.run(f'ALTER DATABASE "{db.name}" SET log_lock_waits = on')
    admin.run("BEGIN; INSERT INTO customer VALUES (1)")
    declaring = session("keeper").start(f"SELECT icsimp.add_constraint('known', '{KNOWN}')")
    assert declaring.blocks(admin)
    admin.run("COMMIT")
    assert declaring.sqlstate() is None
