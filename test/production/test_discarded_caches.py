"""Verdicts stay the same where the server forgets its caches at every point at which an invalidation could arrive.

That makes it hundreds of times slower, so only the writer does it. Run these with `make test-discard-caches`.
"""

import pytest

from production.session import REJECTED

pytestmark = pytest.mark.slow

TABLES = """CREATE TABLE account (id int PRIMARY KEY, floor text); INSERT INTO account VALUES (1, '0'), (2, '0');
            CREATE TABLE entry (id int, account int, amount int, note text) PARTITION BY RANGE (id);
            CREATE TABLE early PARTITION OF entry FOR VALUES FROM (0) TO (100);
            CREATE TABLE late PARTITION OF entry FOR VALUES FROM (100) TO (200);
            CREATE TABLE spare (LIKE entry); CREATE INDEX ON entry (account);
            INSERT INTO entry SELECT 80 + i, 1, 1 FROM generate_series(1, 40) i; INSERT INTO entry VALUES (1, 9, -1)"""
HAS_ACCOUNT = "SELECT id FROM entry e WHERE NOT EXISTS (SELECT FROM account a WHERE a.id = e.account)"
COVERED = "SELECT account FROM entry GROUP BY account HAVING sum(amount) < 0"
ATTACH = "ALTER TABLE entry ATTACH PARTITION spare FOR VALUES FROM (200) TO (300)"


@pytest.fixture
def writer(admin, session):
    if admin.value("SELECT max_val FROM pg_settings WHERE name = 'debug_discard_caches'") == "0":
        pytest.skip("this needs a server with assertions")
    admin.run(TABLES)
    opened = session()
    opened.run("SET debug_discard_caches = 1")
    return opened


def test_writes(admin, writer, timing):
    admin.declare("rule", HAS_ACCOUNT, timing)
    writer.accepts("INSERT INTO entry VALUES (2, 1, 0), (150, 2, 0)")
    writer.rejects("INSERT INTO entry VALUES (3, 7, 0)")
    writer.accepts("UPDATE entry SET id = 160 WHERE id = 2")
    writer.rejects("DELETE FROM account WHERE id = 2")


def test_a_commit_after_another(admin, writer):
    admin.declare("rule", HAS_ACCOUNT)
    writer.run("BEGIN; INSERT INTO entry VALUES (2, 2, 0)")
    admin.run("DELETE FROM account WHERE id = 2")
    writer.fails("COMMIT", REJECTED, "40001")
    writer.run("BEGIN; INSERT INTO entry VALUES (2, 1, 0)")
    admin.end_a_transaction()
    writer.accepts("COMMIT")


def test_savepoints_and_prepare(admin, writer):
    admin.declare("rule", HAS_ACCOUNT, "deferred")
    writer.accepts("""BEGIN; INSERT INTO entry VALUES (2, 3, 0); SAVEPOINT s; INSERT INTO entry VALUES (3, 4, 0);
                      ROLLBACK TO s; INSERT INTO account VALUES (3); PREPARE TRANSACTION 'discarding'""")
    admin.run("COMMIT PREPARED 'discarding'")
    writer.rejects("BEGIN; DELETE FROM account WHERE id = 3; PREPARE TRANSACTION 'discarding'")


def test_totals(admin, writer):
    admin.declare("rule", COVERED, summarize=True)
    writer.accepts("INSERT INTO entry VALUES (2, 1, -30)")
    admin.rejects("INSERT INTO entry VALUES (3, 1, -11)")
    admin.accepts("INSERT INTO entry VALUES (3, 1, -5)")
    writer.rejects("INSERT INTO entry VALUES (4, 1, -6)")
    writer.accepts("UPDATE entry SET id = 150, amount = -10 WHERE id = 3")
    admin.rejects("DELETE FROM entry WHERE id = 100")


@pytest.mark.parametrize("summarize", [False, True])
def test_partitions_come_and_go(admin, writer, summarize):
    admin.declare("rule", COVERED, summarize=summarize)
    admin.run("INSERT INTO spare VALUES (200, 1, -41)")
    writer.rejects(ATTACH)
    admin.run("UPDATE spare SET amount = -40")
    writer.accepts(ATTACH)
    admin.rejects("INSERT INTO spare VALUES (201, 1, -1)")
    writer.rejects("ALTER TABLE entry DETACH PARTITION late")
    writer.rejects("TRUNCATE early")


def test_ddl_among_writes(admin, writer):
    admin.declare("rule", HAS_ACCOUNT, "deferred")
    writer.accepts("""BEGIN; INSERT INTO entry VALUES (2, 3, 0); ALTER TABLE account ALTER id TYPE bigint;
                      INSERT INTO account VALUES (3); COMMIT""")
    writer.rejects("BEGIN; INSERT INTO entry VALUES (3, 4, 0); ALTER TABLE entry DROP note; COMMIT")


def test_declaring_and_dropping(admin, writer):
    writer.declare("rule", COVERED, summarize=True)
    admin.rejects("INSERT INTO entry VALUES (2, 1, -41)")
    writer.run("SELECT icsimp.drop_constraint('rule')")
    admin.accepts("INSERT INTO entry VALUES (2, 1, -41)")


def test_warn_mode(admin, writer):
    admin.declare("rule", HAS_ACCOUNT, on_violation="warn")
    assert writer.warnings_of("INSERT INTO entry VALUES (2, 1, 0)") == []
    [warning] = writer.warnings_of("INSERT INTO entry VALUES (3, 7, 0)")
    assert "new violation" in warning


def test_a_rule_about_changes(admin, writer):
    admin.declare("rule", "ON UPDATE OF account REJECT WHEN EXISTS (SELECT FROM entry WHERE account = OLD.id)")
    writer.accepts("UPDATE account SET floor = '1' WHERE id = 2")
    writer.rejects("UPDATE account SET floor = '1' WHERE id = 1")


def test_rows_that_raise_an_error(admin, writer):
    admin.run("INSERT INTO account VALUES (3, 'none')")
    admin.declare("rule", "SELECT id FROM account WHERE floor::int < 0")
    writer.accepts("UPDATE account SET floor = '1' WHERE id = 3")
    writer.fails("INSERT INTO account VALUES (4, 'low')", "22P02")
