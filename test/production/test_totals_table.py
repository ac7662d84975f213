"""The table of totals stays true under maintenance, and neither it nor the cost of writing it grows without end."""

import pytest

from production.session import REJECTED, wait_until

OVERDRAWN = "SELECT account FROM entry GROUP BY account HAVING sum(amount) < 0"
KEPT = "SELECT key[1]::int, rows, sums[1] FROM icsimp.totals('covered') ORDER BY 1"
TRUTH = "SELECT account, count(*), sum(amount) FROM entry GROUP BY 1 ORDER BY 1"
ENTRIES = "SELECT count(*) FROM icsimp.kept_totals"


def fill(account):
    return f"INSERT INTO entry SELECT {account}, 10 FROM generate_series(1, 40)"


def declare(admin, **options):
    admin.run(f"CREATE TABLE entry (account int, amount int); CREATE INDEX ON entry (account); {fill(1)}")
    admin.declare("covered", OVERDRAWN, summarize=True, **options)


@pytest.mark.parametrize("what", ["TABLE icsimp.kept_totals", "INDEX icsimp.kept_totals_by_group"])
def test_a_change_during_a_concurrent_reindex_counts(admin, session, what):
    declare(admin)
    gate, reader, keeper = session(), session(), session()
    gate.run("BEGIN; LOCK icsimp.kept_totals IN ROW EXCLUSIVE MODE")
    reindex = keeper.start(f"REINDEX (CONCURRENTLY) {what}")
    assert reindex.blocks(admin)
    reader.run("BEGIN ISOLATION LEVEL REPEATABLE READ; SELECT")
    gate.run("COMMIT")
    wait_until(lambda: admin.rows("SELECT FROM pg_stat_progress_create_index WHERE pid = %s AND phase ~ 'old snap'",
                                  [keeper.pid]))
    admin.run("INSERT INTO entry VALUES (1, -400)")
    reader.run("COMMIT")
    assert reindex.sqlstate() is None
    assert session().rows(KEPT) == admin.rows(TRUTH)


@pytest.mark.parametrize("maintenance", ["REINDEX TABLE icsimp.kept_totals", "LOCK icsimp.kept_totals",
                                         "ALTER INDEX icsimp.kept_totals_by_group SET TABLESPACE pg_default"])
def test_a_rule_that_warns_waits_for_no_maintenance(admin, session, maintenance):
    declare(admin, on_violation="warn")
    writer = session(lock_timeout="1s")
    admin.run(f"BEGIN; {maintenance}")
    writer.accepts("INSERT INTO entry VALUES (1, -400)")
    admin.run("ROLLBACK")
    assert "new violation" in writer.warnings_of("INSERT INTO entry VALUES (1, -1)")[0]


@pytest.mark.parametrize("removal", ["DELETE FROM entry WHERE account = {}",
                                     "UPDATE entry SET account = 1 WHERE account = {}", "DELETE FROM entry"])
def test_a_group_that_vanishes_leaves_nothing(admin, removal):
    declare(admin)
    for account in range(2, 12):
        admin.run(fill(account) if account % 2 else f"INSERT INTO entry VALUES ({account}, 10)")
        admin.run(f"INSERT INTO entry VALUES ({account}, -1)")
        admin.run(removal.format(account))
    assert admin.rows(KEPT) == admin.rows(TRUTH)
    admin.run("DELETE FROM entry")
    assert admin.value(ENTRIES) == 0


def test_small_groups_have_no_entries(admin):
    declare(admin)
    admin.run("INSERT INTO entry SELECT i, 1 FROM generate_series(2, 300) i")
    assert admin.value(ENTRIES) == 1


def test_no_base_is_made_while_a_change_is_being_omitted(admin, session):
    declare(admin)
    admin.run(fill(2))
    with session().paused("INSERT INTO entry VALUES (2, 5)", "stored", admin) as deposit:
        admin.run("INSERT INTO entry VALUES (2, -1)")
    assert deposit.sqlstate() is None
    admin.run("INSERT INTO entry VALUES (2, -1)")
    assert admin.rows(KEPT) == admin.rows(TRUTH)


def test_a_base_has_the_change_that_was_omitted_after_the_snapshot_of_its_test(admin, session):
    declare(admin)
    admin.run(fill(2))
    with session().paused("INSERT INTO entry VALUES (2, -1)", "snapshot_taken", admin) as withdrawal:
        admin.run("INSERT INTO entry VALUES (2, 5)")
    assert withdrawal.sqlstate() is None
    assert admin.rows(KEPT) == admin.rows(TRUTH)


def test_no_change_is_omitted_while_a_base_is_uncommitted(admin, session):
    declare(admin)
    admin.run(fill(2))
    admin.run("BEGIN; INSERT INTO entry VALUES (2, -300)")
    session().run("INSERT INTO entry VALUES (2, -300)")
    assert admin.start("COMMIT").sqlstate() == REJECTED


def test_deposits_pass_few_old_versions(admin, session):
    declare(admin)
    session().run("BEGIN ISOLATION LEVEL REPEATABLE READ; SELECT")
    admin.run("DO 'BEGIN FOR i IN 1..8000 LOOP INSERT INTO entry VALUES (1, 1); COMMIT; END LOOP; END'")
    read = "SELECT pg_stat_get_tuples_returned('icsimp.kept_totals_by_group'::regclass)"
    teller, counts = session(), []
    for each in (admin, teller):
        each.run("INSERT INTO entry VALUES (1, 1); SELECT pg_stat_force_next_flush()")
        counts.append(each.value(read))
    assert 0 < counts[1] - counts[0] < 40
    assert admin.rows(KEPT) == admin.rows(TRUTH)


def test_serializable_first_writes_do_not_conflict(admin, session):
    declare(admin)
    writers = [session(default_transaction_isolation="serializable") for _ in range(3)]
    for number, writer in enumerate(writers):
        writer.run(f"BEGIN; INSERT INTO entry VALUES ({number % 2}, 1)")
    for writer in writers:
        writer.accepts("COMMIT")
