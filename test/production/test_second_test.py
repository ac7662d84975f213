"""A commit repeats its test if another transaction has ended since its verdict."""

import psycopg2
import pytest

from production.ledger import counter
from production.session import Session

QUOTA = "SELECT grp FROM t GROUP BY grp HAVING count(*) > 2"


def commit_after(admin, other, own_write, other_write):
    """The error of the commit, and whether it tested again."""
    before = counter(admin, "commit_validations")
    admin.run(f"BEGIN; {own_write}")
    other.run(other_write)
    return admin.attempt("COMMIT"), counter(admin, "commit_validations") > before


@pytest.fixture
def quota(new_cluster, open_session):
    """On a server of its own, where no other test's transaction stays open."""
    cluster = new_cluster()
    cluster.create_database("app")
    admin = open_session(cluster, "app")
    admin.run("CREATE TABLE t (grp int, v int); INSERT INTO t VALUES (1), (9), (9), (9)")
    admin.declare("rule", QUOTA)
    other = open_session(cluster, "app")
    for session in (admin, other):
        session.run("INSERT INTO t VALUES (0)")
    return admin, other


def test_a_clash_is_found_by_the_second_test(quota):
    assert commit_after(*quota, "INSERT INTO t VALUES (10)", "INSERT INTO t VALUES (-10)") == (None, True)
    error, was_tested = commit_after(*quota, "INSERT INTO t VALUES (1)", "INSERT INTO t VALUES (1)")
    assert error and was_tested


@pytest.mark.parametrize("is_new_connection", [False, True])
def test_so_is_a_clash_with_an_unchecked_write(quota, is_new_connection):
    admin, other = quota
    if is_new_connection:
        other = Session(psycopg2.connect(other.connection.dsn))
        other.connection.autocommit = True
    unchecked = "SET session_replication_role = replica; INSERT INTO t VALUES (1); RESET session_replication_role"
    error, was_tested = commit_after(admin, other, "INSERT INTO t VALUES (1)", unchecked)
    other.close()
    assert error and was_tested


def test_a_tolerated_violation_is_tested_again(quota):
    swap = "WITH gone AS (DELETE FROM t WHERE ctid = '(0,2)') INSERT INTO t VALUES (9, 1)"
    assert commit_after(*quota, swap, "INSERT INTO t VALUES (5)") == (None, True)


def test_timing_row_needs_no_post_test(admin):
    admin.run("CREATE TABLE t (grp int, v int)")
    admin.declare("rule", "SELECT FROM t a, t b WHERE a.grp = b.grp AND a.v < b.v", "row")
    admin.run("INSERT INTO t VALUES (1, 1), (2, 1); UPDATE t SET grp = 3 WHERE grp = 2")
    assert counter(admin, "probes") == 0 or counter(admin, "commit_validations") > 0


@pytest.mark.parametrize("body", ["NEW.v = 2", "INSERT INTO t SELECT NEW.grp, 2 WHERE NEW.v = 1 AND NEW.grp = 2"])
def test_a_row_that_a_later_trigger_interferes_with_does(admin, body):
    admin.run(f"""CREATE TABLE t (grp int, v int); INSERT INTO t VALUES (1, 1);
        CREATE FUNCTION f() RETURNS trigger LANGUAGE plpgsql AS $$ BEGIN {body}; RETURN NEW; END $$;
        CREATE TRIGGER z BEFORE INSERT ON t FOR EACH ROW EXECUTE FUNCTION f()""")
    admin.declare("rule", "SELECT FROM t a, t b WHERE a.grp = b.grp AND a.v < b.v", "row")
    admin.rejects("INSERT INTO t VALUES (1, 1), (2, 1)")
