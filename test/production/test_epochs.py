"""A new child or a renewal of totals, at any moment of another transaction's commit, lets no violation through."""

import pytest

from production.session import REJECTED, SERIALIZATION_FAILURE

OVERDRAWN = "SELECT account FROM entry GROUP BY account HAVING sum(amount) < 0"
COLUMNS = "CREATE TABLE entry (account int, amount int, year int DEFAULT 1)"
PARTITIONED = f"{COLUMNS} PARTITION BY LIST (year); CREATE TABLE entry_1 PARTITION OF entry FOR VALUES IN (1)"
ATTACH = "CREATE TABLE entry_2 (LIKE entry); ALTER TABLE entry ATTACH PARTITION entry_2 FOR VALUES IN (2)"
INHERIT = "CREATE TABLE entry_2 () INHERITS (entry)"


def moved_to_heir(amount):
    return f"{INHERIT}; WITH m AS (DELETE FROM entry WHERE amount = {amount} RETURNING *) INSERT INTO entry_2 TABLE m"


# Each hides a withdrawal of 60 from whoever does not know of it, and is harmless by itself.
EPOCHS = {
    "partition": (PARTITIONED, f"{ATTACH}; UPDATE entry SET year = 2 WHERE amount = -60"),
    "heir": (COLUMNS, moved_to_heir(-60)),
    "savepoints": (COLUMNS, "SAVEPOINT s; INSERT INTO entry VALUES (2, 1);" * 260),
    "alter table": (COLUMNS, "ALTER TABLE entry SET (fillfactor = 90)"),
}


def open_withdrawal(admin, session, name, timing):
    """It was fine at its statement, and has been overtaken by another."""
    tables, epoch = EPOCHS[name]
    admin.run(f"{tables}; INSERT INTO entry VALUES (1, 100)")
    admin.declare("covered", OVERDRAWN, timing, summarize="entry_2" not in epoch)
    admin.run("INSERT INTO entry SELECT 1, 0 FROM generate_series(1, 40)")
    writer = session()
    writer.run("BEGIN; INSERT INTO entry VALUES (1, -70)")
    admin.run("INSERT INTO entry VALUES (1, -60)")
    return writer, f"BEGIN; {epoch}; COMMIT"


@pytest.mark.parametrize("timing", ["statement", "deferred"])
@pytest.mark.parametrize("point", ["tables_locked", "locked", "snapshot_taken"])
@pytest.mark.parametrize("name", EPOCHS)
def test_an_epoch_that_begins_during_a_commit(admin, session, name, point, timing):
    writer, epoch = open_withdrawal(admin, session, name, timing)
    with writer.paused("COMMIT", point, admin) as commit:
        bystander = session().start(epoch)
        assert bystander.blocks(admin) == (point != "tables_locked")
    assert (commit.sqlstate(), bystander.sqlstate()) == (REJECTED, None)


@pytest.mark.parametrize("timing", ["statement", "deferred"])
@pytest.mark.parametrize("name", EPOCHS)
def test_an_epoch_that_is_visible_before_its_invalidations(admin, session, name, timing):
    writer, epoch = open_withdrawal(admin, session, name, timing)
    with session().paused(epoch, "visible", admin) as bystander:
        commit = writer.start("COMMIT")
        assert commit.blocks(admin)
    assert (commit.sqlstate(), bystander.sqlstate()) == (REJECTED, None)


def test_a_verdict_from_that_moment_is_not_relied_on(admin, session):
    admin.run(f"{COLUMNS}; INSERT INTO entry VALUES (1, 100), (1, -60)")
    admin.declare("covered", OVERDRAWN)
    writer = session()
    writer.run("INSERT INTO entry VALUES (1, -1)")
    with session().paused(moved_to_heir(-60), "visible", admin) as bystander:
        writer.run("BEGIN; INSERT INTO entry VALUES (1, -70)")
    assert bystander.sqlstate() is None
    writer.rejects("COMMIT")


@pytest.mark.parametrize("timing", ["row", "statement"])
def test_nor_is_a_good_write_rejected_then(admin, session, timing):
    admin.run(f"{COLUMNS}; INSERT INTO entry VALUES (1, 100), (1, 10)")
    admin.declare("covered", OVERDRAWN, timing)
    writer, withdrawal = session(), "INSERT INTO entry VALUES (1, -70)"
    writer.run("INSERT INTO entry VALUES (1, -1)")
    with session().paused(moved_to_heir(100), "visible", admin) as bystander:
        writer.fails(withdrawal, SERIALIZATION_FAILURE)
    assert bystander.sqlstate() is None
    writer.accepts(withdrawal)


def test_a_commit_waits_for_a_new_child_with_no_commit_lock(admin, session):
    admin.run(f"{COLUMNS}; INSERT INTO entry VALUES (1, 100)")
    admin.declare("covered", OVERDRAWN)
    writer, other = session(), session()
    writer.run("BEGIN; INSERT INTO entry VALUES (1, -70)")
    with writer.paused("COMMIT", "tables_locked", admin) as commit:
        other.run(INHERIT)
        other.run("BEGIN; LOCK entry_2")
    assert commit.blocks(admin)
    other.accepts("INSERT INTO entry_2 VALUES (1, -70); COMMIT")
    assert commit.sqlstate() == REJECTED
