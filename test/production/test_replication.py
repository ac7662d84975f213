"""Enforcement goes on after a crash and after a failover. Replicas apply what the primary accepted."""

import pytest

from production.schemas import FAMILY, HAS_PARENT, declare_accounts, declare_family
from production.session import REJECTED, wait_until


@pytest.fixture
def primary(new_cluster):
    cluster = new_cluster({"wal_level": "logical"})
    cluster.create_database("app")
    return cluster


def assert_family_is_enforced(session):
    assert session.is_enabled("has_parent")
    assert session.rows("SELECT id FROM has_parent") == [(9,)]
    session.rejects("INSERT INTO child VALUES (20, 7)")
    session.rejects("TRUNCATE parent")
    session.accepts("INSERT INTO child VALUES (20, 3); UPDATE child SET parent = parent")


def assert_prepared_insert_still_wins(open_session, cluster):
    observer = open_session(cluster, "app")
    rival = open_session(cluster, "app").start("INSERT INTO account VALUES (5, 'a')")
    assert rival.blocks(observer)
    observer.run("COMMIT PREPARED 'survivor'")
    assert rival.sqlstate() == REJECTED


def declare_and_prepare(session):
    declare_family(session)
    declare_accounts(session)
    session.run("BEGIN; INSERT INTO account VALUES (4, 'a'); PREPARE TRANSACTION 'survivor'")


def test_crash(primary, open_session):
    declare_and_prepare(open_session(primary, "app"))
    open_session(primary, "app").run("BEGIN; INSERT INTO child SELECT g, 2 FROM generate_series(100, 5000) g")
    primary.crash()
    primary.start()
    assert "automatic recovery in progress" in primary.log()
    assert_family_is_enforced(open_session(primary, "app"))
    assert_prepared_insert_still_wins(open_session, primary)


def test_standby_answers_questions_and_enforces_once_promoted(primary, open_session):
    with primary.standby() as standby:
        writer, reader = open_session(primary, "app"), open_session(standby, "app")
        declare_and_prepare(writer)
        written = writer.value("SELECT pg_current_wal_lsn()")
        wait_until(lambda: reader.value("SELECT pg_last_wal_replay_lsn() >= %s", [written]))

        pretest = "SELECT name::text FROM icsimp.pretest(%s)"
        assert reader.rows(pretest, ["INSERT INTO child VALUES (2, 7)"]) == [("has_parent",)]
        assert reader.rows(pretest, ["DELETE FROM parent WHERE id = 1"]) == [("has_parent",)]
        assert reader.rows(pretest, ["INSERT INTO child VALUES (2, 7); INSERT INTO parent VALUES (7)"]) == []
        assert reader.value("SELECT violations FROM icsimp.measure('has_parent')") == 1

        primary.crash()
        standby.promote()
        assert_family_is_enforced(reader)
        assert_prepared_insert_still_wins(open_session, standby)
        assert standby.crashes() == []


def test_logical_replication_skips_checks(primary, open_session):
    primary.create_database("copy")
    publisher, subscriber = open_session(primary, "app"), open_session(primary, "copy")
    publisher.run(FAMILY + "CREATE PUBLICATION everything FOR ALL TABLES")
    subscriber.run(FAMILY + "TRUNCATE parent, child")
    subscriber.declare("has_parent", HAS_PARENT)
    subscriber.declare("has_parent_by_commit", HAS_PARENT, "deferred")
    subscriber.declare("has_parent_at_once", HAS_PARENT, "row")
    # Within one server, CREATE SUBSCRIPTION would wait for itself if it created the slot.
    publisher.run("SELECT pg_create_logical_replication_slot('feed', 'pgoutput')")
    subscriber.run("CREATE SUBSCRIPTION feed CONNECTION %s PUBLICATION everything WITH (create_slot = false)",
                   [primary.dsn("app")])

    def orphans_become(*ids):
        wait_until(lambda: [id for id, in subscriber.rows("SELECT id FROM has_parent ORDER BY id")] == list(ids))

    orphans_become(9)
    publisher.run("INSERT INTO child VALUES (2, 7)")
    orphans_become(2, 9)
    subscriber.rejects("INSERT INTO child VALUES (3, 7)")
    publisher.run("TRUNCATE parent")
    orphans_become(1, 2, 9)


def test_replica_role_skips_checks_as_it_does_for_foreign_keys(admin, timing):
    declare_family(admin, timing)
    admin.accepts("SET session_replication_role = replica; INSERT INTO child VALUES (2, 7); TRUNCATE parent")
    admin.run("RESET session_replication_role")
    admin.rejects("INSERT INTO child VALUES (3, 7)")


def test_a_crash_that_empties_unlogged_tables_leaves_no_violation(primary, open_session):
    before = open_session(primary, "app")
    declare_family(before)
    before.run("ALTER TABLE child SET UNLOGGED; ALTER TABLE parent SET UNLOGGED")
    primary.crash()
    after = open_session(primary.start(), "app")
    assert after.rows("SELECT id FROM has_parent ORDER BY id") == []
    after.rejects("INSERT INTO child VALUES (2, 2)")
