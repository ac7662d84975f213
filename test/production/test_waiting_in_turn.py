"""A plain writer is never the victim of a deadlock with a command that locks several of a rule's tables."""

import pytest

DEADLOCK = "40P01"
TABLES = """
    CREATE TABLE account (id int);
    CREATE TABLE entry (account int, amount int) PARTITION BY RANGE (account);
    CREATE TABLE entry_1 PARTITION OF entry FOR VALUES FROM (0) TO (10);
    CREATE TABLE staged AS SELECT 10 AS account, 1 AS amount;
    CREATE TABLE note (account int);
    CREATE VIEW entries AS TABLE entry;
    INSERT INTO account VALUES (1); INSERT INTO entry VALUES (1, 1);
"""
RULE = "SELECT a.id FROM account a JOIN entries e ON e.account = a.id WHERE e.amount < 0"
COMMANDS = {
    "declare": f"SELECT icsimp.add_constraint('second', '{RULE}')",
    "replace": "SELECT icsimp.add_constraint('covered', 'SELECT FROM note NATURAL JOIN entry', replace => true)",
    "enable": "SELECT icsimp.enable_constraint('covered')",
    "disable": "SELECT icsimp.disable_constraint('covered')",
    "drop": "SELECT icsimp.drop_constraint('covered')",
    "timing": "SELECT icsimp.alter_constraint('covered', timing => 'row')",
    "view": "CREATE OR REPLACE VIEW entries AS TABLE entry",
    "truncate": "TRUNCATE entry",
    "truncate both": "TRUNCATE entry, account",
    "add column": "ALTER TABLE entry ADD remark text",
    "attach": "ALTER TABLE entry ATTACH PARTITION staged FOR VALUES FROM (10) TO (20)",
    "detach": "ALTER TABLE entry DETACH PARTITION entry_1; CREATE TABLE entry_2 PARTITION OF entry DEFAULT",
}


@pytest.fixture
def ledger(admin):
    admin.run(TABLES)
    admin.declare("covered", RULE)


@pytest.mark.parametrize("command", COMMANDS)
def test_the_command_does_not_queue_behind_a_writer_that_waits_for_it(admin, ledger, session, command):
    """The command cannot rely on its own deadlock_timeout to give way in time."""
    old, new, owner = session(), session(deadlock_timeout="300ms"), session(deadlock_timeout="1h")
    old.run("BEGIN; INSERT INTO entry VALUES (1, 1)")
    new.run("BEGIN; INSERT INTO note VALUES (3); INSERT INTO account VALUES (2)")
    changing = owner.start(COMMANDS[command])
    assert changing.blocks(admin)
    writing = new.start("INSERT INTO entry VALUES (2, 1); COMMIT")
    writing.blocks(admin)
    old.run("COMMIT")
    assert (writing.sqlstate(), changing.sqlstate()) == (None, None)


@pytest.mark.parametrize("command", ["add column", "truncate", "truncate both"])
def test_the_command_holds_no_parent_that_a_writer_of_its_partition_will_read(admin, ledger, session, command):
    writer = session()
    writer.run("BEGIN; LOCK entry_1 IN ROW EXCLUSIVE MODE")
    changing = admin.start(COMMANDS[command])
    assert changing.blocks(session())
    writer.accepts("INSERT INTO entry_1 VALUES (1, 1); COMMIT")
    assert changing.sqlstate() is None


def test_a_deadlock_that_earlier_ddl_makes_certain_ends_the_ddl(admin, ledger, session):
    owner, writer = session(deadlock_timeout="1h"), session(deadlock_timeout="30s")
    writer.run("BEGIN; LOCK account IN ROW EXCLUSIVE MODE")
    owner.run("BEGIN; ALTER TABLE entry ADD remark text")
    changing = owner.start("ALTER TABLE account ADD remark text")
    assert changing.blocks(admin)
    writing = writer.start("INSERT INTO account VALUES (2); COMMIT")
    assert (changing.sqlstate(), writing.sqlstate()) == (DEADLOCK, None)
