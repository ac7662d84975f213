"""Cancel and the timeouts stop any test and any wait, and leave the connection in working order."""

import pytest

from production.schemas import declare_accounts
from production.session import CANCELED, wait_until

LOCK_TIMEOUT = "55P03"

# Testing a probe reads 10^12 combinations of rows, so it ends only when it is interrupted.
ENDLESS = """
    CREATE TABLE probe (n int);
    CREATE TABLE filler AS SELECT generate_series(1, 10000) AS n;
"""
ENDLESS_RULE = "SELECT 1 FROM probe p, filler a, filler b, filler c WHERE p.n + a.n + b.n + c.n < 0"


def start_and_let_run(admin, writer, sql):
    pending = writer.start(sql)
    under_way = """SELECT state = 'active' AND clock_timestamp() > query_start + '50 ms'
                   FROM pg_stat_activity WHERE pid = %s"""
    wait_until(lambda: pending.done or admin.value(under_way, [writer.pid]))
    return pending


def cancel(admin, writer, sql):
    pending = start_and_let_run(admin, writer, sql)
    writer.connection.cancel()
    return pending.sqlstate()


def time_out(admin, writer, sql):
    writer.run("SET statement_timeout = '100ms'")
    sqlstate = writer.start(sql).sqlstate()
    writer.run("ROLLBACK; RESET statement_timeout")
    return sqlstate


@pytest.fixture(params=[cancel, time_out])
def interrupt(request, admin):
    return lambda writer, sql: request.param(admin, writer, sql)


def assert_in_working_order(writer):
    writer.accepts("INSERT INTO account VALUES (40, 'fine')")
    writer.rejects("INSERT INTO account VALUES (41, 'fine')")


def test_during_a_test(admin, session, interrupt, timing):
    declare_accounts(admin)
    admin.run(ENDLESS)
    admin.declare("endless", ENDLESS_RULE, timing)
    writer = session()
    assert interrupt(writer, "INSERT INTO probe VALUES (1)") == CANCELED
    assert admin.value("SELECT count(*) FROM probe") == 0
    assert_in_working_order(writer)


def test_during_a_full_comparison(admin, session, interrupt):
    declare_accounts(admin)
    admin.run(ENDLESS)
    admin.declare("endless", "CHECK ((SELECT count(*) FROM probe, filler a, filler b, filler c) < 1)")
    writer = session()
    assert interrupt(writer, "INSERT INTO probe VALUES (1)") == CANCELED
    assert_in_working_order(writer)


def test_while_a_commit_waits_for_a_prepared_transaction(admin, session, interrupt):
    declare_accounts(admin)
    admin.run("BEGIN; INSERT INTO account VALUES (4, 'a'); PREPARE TRANSACTION 'in the way'")
    writer = session()
    writer.run("BEGIN; INSERT INTO account VALUES (5, 'a')")
    assert interrupt(writer, "COMMIT") == CANCELED
    assert_in_working_order(writer)


def test_lock_timeout_ends_the_wait_for_a_prepared_transaction(admin, session):
    declare_accounts(admin)
    admin.run("BEGIN; INSERT INTO account VALUES (4, 'a'); PREPARE TRANSACTION 'in the way'")
    writer = session(lock_timeout="50ms")
    writer.fails("INSERT INTO account VALUES (5, 'a')", LOCK_TIMEOUT)
    assert_in_working_order(writer)


def test_terminated_backend_exits_cleanly_from_a_test(admin, session, timing):
    admin.run(ENDLESS)
    admin.declare("endless", ENDLESS_RULE, timing)
    writer = session()
    pending = start_and_let_run(admin, writer, "INSERT INTO probe VALUES (1)")
    assert admin.value("SELECT pg_terminate_backend(%s, 60000)", [writer.pid])
    assert pending.sqlstate() is not None
    assert admin.value("SELECT count(*) FROM probe") == 0


def test_earlier_statements_of_a_batch_do_not_count_against_the_commit(admin, session):
    declare_accounts(admin, "deferred")
    session(statement_timeout="1s").accepts("SELECT pg_sleep(0.1);" * 11 + "INSERT INTO account VALUES (4, 'a')")
