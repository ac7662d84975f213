"""A write locks only the partitions that its tests read, and misses nothing that is done to those."""

import pytest

from production.session import REJECTED

HELD = """SELECT array_agg(DISTINCT relname::text ORDER BY relname::text)
          FROM pg_locks JOIN pg_class c ON c.oid = relation
          WHERE relispartition AND relkind = 'r' AND pid IS NOT DISTINCT FROM %s"""


def declare(session, timing):
    session.run("""CREATE TABLE parent (id int PRIMARY KEY) PARTITION BY RANGE (id); CREATE TABLE child (parent int)""")
    for n in range(4):
        session.run(f"CREATE TABLE parent_{n} PARTITION OF parent FOR VALUES FROM ({n}0) TO ({n + 1}0)")
    session.run("INSERT INTO parent SELECT generate_series(0, 39)")
    session.declare("rule", "SELECT FROM child c WHERE NOT EXISTS (SELECT FROM parent WHERE id = c.parent)", timing)
    # Planning locks them all.
    session.run("INSERT INTO child VALUES (1)")


def test_only_the_partition_that_is_read_is_locked(admin, timing):
    declare(admin, timing)
    admin.run("BEGIN; INSERT INTO child VALUES (25); PREPARE TRANSACTION 'write'")
    assert admin.value(HELD, [None]) == ["parent_2"]


def test_a_write_passes_a_partition_that_is_closed(admin, session, timing):
    declare(admin, timing)
    session().run("BEGIN; LOCK parent_3")
    admin.run("SET lock_timeout = '1s'")
    admin.accepts("INSERT INTO child VALUES (25)")


def test_a_write_waits_for_a_partition_that_it_needs(admin, session, timing):
    declare(admin, timing)
    other = session()
    other.run("BEGIN; TRUNCATE parent_2")
    write = admin.start("INSERT INTO child VALUES (25)")
    assert write.blocks(session())
    other.run("COMMIT")
    assert write.sqlstate() == REJECTED


@pytest.mark.parametrize("next_step", ["DELETE FROM parent WHERE id = 25; TRUNCATE parent_2", "SELECT"])
def test_a_commit_holds_no_commit_lock_while_it_waits(admin, session, next_step):
    declare(admin, "deferred")
    other = session()
    other.run("BEGIN; LOCK parent_2")
    admin.run("BEGIN; INSERT INTO child VALUES (25)")
    commit = admin.start("COMMIT")
    assert commit.blocks(session())
    assert other.rows("SELECT FROM pg_locks WHERE locktype = 'advisory' AND pid = %s", [admin.pid]) == []
    other.accepts(f"{next_step}; COMMIT")
    assert commit.sqlstate() == (None if next_step == "SELECT" else REJECTED)


def test_an_index_that_a_plan_uses_may_be_dropped(admin, session):
    admin.run("""CREATE TABLE t (k int) PARTITION BY LIST (k); CREATE TABLE t1 PARTITION OF t FOR VALUES IN (1);
                 CREATE TABLE t2 PARTITION OF t FOR VALUES IN (2); CREATE INDEX ON t1 (k); CREATE INDEX i ON t2 (k)""")
    admin.declare("rule", "SELECT k FROM t GROUP BY k HAVING count(*) > 1")
    admin.run("INSERT INTO t VALUES (2)")
    admin.run("BEGIN; INSERT INTO t VALUES (1)")
    session(lock_timeout="1s").run("DROP INDEX i")
    admin.rejects("INSERT INTO t VALUES (2)")
