"""Validation at commit comes before a foreign server's commit."""

import pytest

from production.schemas import declare_family
from production.session import SERIALIZATION_FAILURE


@pytest.mark.parametrize("write", ["INSERT INTO remote VALUES (1)", "INSERT INTO spread VALUES (1)",
                                   "COPY spread FROM PROGRAM 'echo 1'"])
def test_foreign_server_commits_nothing_of_a_rejected_transaction(db, admin, session, write):
    declare_family(admin, "deferred")
    admin.run(f"""CREATE TABLE journal (id int); CREATE EXTENSION postgres_fdw;
        CREATE SERVER here FOREIGN DATA WRAPPER postgres_fdw
            OPTIONS (host '{db.cluster.host}', port '{db.cluster.port}', dbname '{db.name}');
        CREATE USER MAPPING FOR CURRENT_USER SERVER here;
        CREATE TABLE spread (id int) PARTITION BY LIST (id);
        CREATE FOREIGN TABLE remote PARTITION OF spread DEFAULT SERVER here OPTIONS (table_name 'journal')""")
    writer = session()
    for _ in range(2):
        writer.rejects(
            f"BEGIN; INSERT INTO child VALUES (2, 7); EXPLAIN INSERT INTO remote VALUES (1); {write}; COMMIT")
    assert admin.rows("TABLE journal") == []


def test_a_commit_that_clashes_with_its_own_foreign_write_ends(db, admin, session):
    admin.run(f"""CREATE TABLE seat (hall int); CREATE EXTENSION postgres_fdw;
        CREATE SERVER here FOREIGN DATA WRAPPER postgres_fdw OPTIONS (
            host '{db.cluster.host}', port '{db.cluster.port}', dbname '{db.name}', options '-c deadlock_timeout=20');
        CREATE USER MAPPING FOR CURRENT_USER SERVER here;
        CREATE FOREIGN TABLE remote (hall int) SERVER here OPTIONS (table_name 'seat')""")
    admin.declare("fits", "SELECT hall FROM seat GROUP BY hall HAVING count(*) > 1")
    both = session().start("INSERT INTO seat VALUES (1); INSERT INTO remote VALUES (1)")
    assert both.sqlstate() == SERIALIZATION_FAILURE
    assert admin.rows("TABLE seat") == []
