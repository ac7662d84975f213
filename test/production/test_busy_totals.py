"""A commit passes over a row of the kept totals that another transaction is writing.

A server with assertions aborts if heap_update meets such a row and may not wait.
"""


def test_a_change_goes_beside_a_prepared_one(admin, session):
    admin.run("CREATE TABLE t AS SELECT 1 AS k, 1 AS v FROM generate_series(1, 100); CREATE INDEX ON t (k)")
    admin.declare("rule", "SELECT k FROM t GROUP BY k HAVING sum(v) < 0", summarize=True)
    for ending in ("COMMIT", "COMMIT", "PREPARE TRANSACTION 'busy'", "COMMIT"):
        session().accepts(f"BEGIN; INSERT INTO t VALUES (1, 1); {ending}")
    admin.run("COMMIT PREPARED 'busy'")
    admin.rejects("INSERT INTO t VALUES (1, -105)")
    admin.accepts("INSERT INTO t VALUES (1, -104)")
