"""Whatever happens to a table, the totals that are kept of it are true, or are read again."""

import io
import random
import threading

import pytest

from production.ledger import counter
from production.session import REJECTED, SERIALIZATION_FAILURE, wait_until

TABLES = """CREATE TABLE t (id int, grp int, v int, zone int DEFAULT 1) PARTITION BY LIST (zone);
            CREATE TABLE t1 PARTITION OF t FOR VALUES IN (1); CREATE TABLE t2 PARTITION OF t FOR VALUES IN (2);
            CREATE INDEX ON t (grp); CREATE TABLE t3 (LIKE t); INSERT INTO t3 VALUES (0, 1, 77, 3)"""
ROWS = "INSERT INTO t SELECT i, i % 2, 10, 1 + i % 3 / 2 FROM generate_series(1, 300) i"
OVERDRAWN = "SELECT grp FROM t GROUP BY grp HAVING sum(v) < 0"
KEPT = "SELECT key[1]::int, rows, sums[1] FROM icsimp.totals('rule') ORDER BY 1"
TRUTH = "SELECT grp, count(*), sum(v) FROM t GROUP BY 1 ORDER BY 1"
GIFT = "INSERT INTO t1 (id, grp, v, zone) VALUES (0, 1, 500, 1)"
THEFT = "UPDATE t SET v = 1 WHERE id % 4 = 1"


def declare(session):
    session.run(f"{TABLES}; {ROWS}")
    session.declare("rule", OVERDRAWN, summarize=True)
    assert session.rows(KEPT) == session.rows(TRUTH)


def assert_totals_are_true(session, is_kept=True):
    assert set(session.rows(KEPT)) <= set(session.rows(TRUTH))
    for group, _, held in session.rows(TRUTH):
        session.rejects(f"INSERT INTO t (id, grp, v) VALUES (0, {group}, {-held - 1})")
        session.accepts(f"INSERT INTO t (id, grp, v) VALUES (0, {group}, -1)")
    assert session.rows(KEPT) == (session.rows(TRUTH) if is_kept else [])


# Those of the first kind leave the totals in use.
FOLLOWED = {
    "replica role": f"SET session_replication_role = replica; {THEFT}; {GIFT}; DELETE FROM t WHERE id < 9",
    "moving rows": "UPDATE t SET zone = 3 - zone, grp = 1 - grp WHERE id < 50",
    "savepoints": f"BEGIN; {GIFT}; SAVEPOINT a; {THEFT}; SAVEPOINT b; {GIFT}; RELEASE b; ROLLBACK TO a; {GIFT}; COMMIT",
    "exception blocks": f"""DO $$ BEGIN FOR i IN 1..600 LOOP BEGIN {GIFT}; PERFORM 1 / (i % 2);
                            EXCEPTION WHEN division_by_zero THEN END; END LOOP; END $$""",
    "a truncate that is undone": f"BEGIN; {GIFT}; SAVEPOINT s; TRUNCATE t; ROLLBACK TO s; {THEFT}; COMMIT",
    "merge": "MERGE INTO t USING (VALUES (1), (999)) s(id) ON t.id = s.id WHEN MATCHED THEN DELETE "
             "WHEN NOT MATCHED THEN INSERT VALUES (s.id, 1, 5, 2)",
}
READ_AGAIN = {
    "truncate": "TRUNCATE t2",
    "truncate unchecked": "SET session_replication_role = replica; TRUNCATE t2",
    "truncate twice": f"BEGIN; TRUNCATE t; {ROWS}; {THEFT}; TRUNCATE t; {ROWS}; COMMIT",
    "triggers off": f"ALTER TABLE t1 DISABLE TRIGGER ALL; {THEFT}; ALTER TABLE t1 ENABLE TRIGGER ALL",
    "triggers off, unseen": f"""ALTER EVENT TRIGGER icsimp_ddl_end DISABLE;
                                ALTER TABLE t1 DISABLE TRIGGER icsimp_rule_totals;
                                {THEFT}; ALTER TABLE t1 ENABLE ALWAYS TRIGGER icsimp_rule_totals""",
    "disabled": f"SELECT icsimp.disable_constraint('rule'); {THEFT}; SELECT icsimp.enable_constraint('rule')",
    "attach": "ALTER TABLE t ATTACH PARTITION t3 FOR VALUES IN (3)",
    "attach and detach": "ALTER TABLE t ATTACH PARTITION t3 FOR VALUES IN (3); INSERT INTO t VALUES (0, 1, 500, 3);"
                         "ALTER TABLE t DETACH PARTITION t3",
    "create and drop": "CREATE TABLE t4 PARTITION OF t FOR VALUES IN (4); INSERT INTO t VALUES (0, 1, 500, 4);"
                       "DROP TABLE t4",
    "detach": "ALTER TABLE t DETACH PARTITION t2",
    "retype": f"BEGIN; {GIFT}; ALTER TABLE t ALTER v TYPE numeric USING v / 2; {GIFT}; COMMIT",
    "rewrite": "ALTER TABLE t ALTER v TYPE int USING v / 2",
    "replace": f"""BEGIN; {GIFT};
                   SELECT icsimp.add_constraint('rule', 'SELECT grp FROM t GROUP BY grp HAVING count(*) > 999',
                   replace => true, summarize => true); {THEFT};
                   SELECT icsimp.add_constraint('rule', '{OVERDRAWN}', replace => true, summarize => true); COMMIT""",
    "many savepoints": "BEGIN; " + f"SAVEPOINT s; {GIFT}; " * 300 + "COMMIT",
    "many groups": "BEGIN; INSERT INTO t SELECT 0, i, 1 FROM generate_series(0, 100000) i;"
                   "DELETE FROM t WHERE grp > 1; COMMIT",
}


@pytest.mark.parametrize("name", {**FOLLOWED, **READ_AGAIN})
@pytest.mark.parametrize("is_new_connection", [False, True])
def test_totals_stay_true(admin, session, name, is_new_connection):
    declare(admin)
    assert_totals_are_true(admin)
    writer = session() if is_new_connection else admin
    event = {**FOLLOWED, **READ_AGAIN}[name]
    for statement in [event] if event.startswith(("BEGIN", "DO")) else event.split(";"):
        writer.run(statement)
    writer.run("RESET ALL")
    assert_totals_are_true(admin)
    assert counter(admin, "groups_summed") == 0 or name in READ_AGAIN


@pytest.mark.parametrize("end", ["COMMIT", "PREPARE TRANSACTION 'x'; COMMIT PREPARED 'x'",
                                 "PREPARE TRANSACTION 'x'; ROLLBACK PREPARED 'x'"])
@pytest.mark.parametrize("amount", [-500, 500])
def test_totals_stay_true_however_a_transaction_ends(new_cluster, open_session, end, amount):
    cluster = new_cluster()
    cluster.create_database("app")
    admin, other = open_session(cluster, "app"), open_session(cluster, "app", session_replication_role="replica")
    declare(admin)
    first, *later = end.split(";")
    for writer in (admin, other):
        admin.run("INSERT INTO t VALUES (0, 1, -1)")
        writer.run(f"BEGIN; INSERT INTO t VALUES (0, 1, {amount}); {first}")
        admin.run("BEGIN; INSERT INTO t VALUES (0, 1, -1); ROLLBACK")
        for statement in later:
            writer.run(statement)
        assert_totals_are_true(admin)


def test_each_group_has_its_own_place_in_the_index(admin):
    declare(admin)
    admin.run("INSERT INTO t SELECT 0, i / 40, 1 FROM generate_series(80, 8039) i")
    admin.run("SELECT icsimp.enable_constraint('rule')")
    assert admin.value("SELECT count(DISTINCT hash) FROM icsimp.kept_totals") > 200


def test_the_table_of_totals_may_be_cut_short(admin, session):
    declare(admin)
    admin.run("INSERT INTO t SELECT 0, i, 1 FROM generate_series(2, 2000) i; INSERT INTO t VALUES (0, 9999, 1)")
    admin.run("INSERT INTO t VALUES (0, 9999, 1)")
    for statement in ("DELETE FROM t WHERE grp > 1", "VACUUM (INDEX_CLEANUP ON) icsimp.kept_totals"):
        session().run(statement)
    admin.accepts("INSERT INTO t VALUES (0, 9999, 1)")


def test_the_table_of_totals_may_be_emptied(admin, session):
    declare(admin)
    admin.run(f"{GIFT}; TRUNCATE icsimp.kept_totals")
    assert_totals_are_true(session())


REDEFINED = {
    "column": ("GROUP BY a, b", "ALTER TABLE e RENAME a TO z", "ALTER TABLE e RENAME z TO a"),
    "label": ("GROUP BY k = 'a', k = 'b'", "ALTER TYPE en RENAME VALUE 'a' TO 'z'",
              "ALTER TYPE en RENAME VALUE 'z' TO 'a'"),
    "label in a filter": ("WHERE k = 'a' GROUP BY a", "ALTER TYPE en RENAME VALUE 'a' TO 'z'", "SELECT"),
    "field": ("WHERE pair IS NOT NULL OR x < 0 GROUP BY a", "SELECT", "ALTER TYPE pair ADD ATTRIBUTE c int"),
    "text search": ("WHERE to_tsvector('mine', word) @@ 'cats'::tsquery OR x < 0 GROUP BY a", "SELECT",
                    "ALTER TEXT SEARCH CONFIGURATION mine ALTER MAPPING FOR asciiword WITH english_stem"),
}


@pytest.mark.parametrize("name", REDEFINED)
def test_no_totals_outlive_their_meaning(admin, name):
    groups, first, second = REDEFINED[name]
    admin.run("""CREATE TYPE en AS ENUM ('a', 'b'); CREATE TYPE pair AS (a int, b int);
        CREATE TEXT SEARCH CONFIGURATION mine (COPY = simple);
        CREATE TABLE e (x int, a int DEFAULT 1, b int DEFAULT 2, k en DEFAULT 'a', pair pair, word text DEFAULT 'cats');
        INSERT INTO e (x, pair) SELECT 1, '(1,1)' FROM generate_series(1, 40)""")
    admin.declare("rule", f"SELECT FROM e {groups} HAVING sum(x) < 0", summarize=True)
    withdraw = "INSERT INTO e (x) VALUES ({})"
    for statement in (first, withdraw.format(-30), second):
        admin.run(statement)
    admin.rejects(withdraw.format(-30 if name not in ("field", "text search") else -1))


def test_a_label_is_renamed_only_between_writers(admin, session):
    admin.run("CREATE TYPE en AS ENUM ('a', 'b'); CREATE TABLE e (k en, x int)")
    admin.declare("rule", "SELECT FROM e WHERE k = 'a' HAVING sum(x) < 0", summarize=True)
    admin.run("BEGIN; INSERT INTO e VALUES ('a', 1); PREPARE TRANSACTION 'early'")
    rename = session().start("ALTER TYPE en RENAME VALUE 'a' TO 'z'")
    assert rename.blocks(admin)
    admin.run("COMMIT PREPARED 'early'")
    assert rename.sqlstate() is None


def test_a_load_by_copy_is_counted(admin, session):
    declare(admin)
    loader = session(session_replication_role="replica")
    loader.connection.cursor().copy_expert("COPY t FROM STDIN", io.StringIO("0\t1\t-1\t1\n" * 1200))
    assert admin.rows(KEPT) == admin.rows(TRUTH)


def test_without_its_triggers_a_rule_reads_its_groups(admin):
    declare(admin)
    admin.run("DROP TRIGGER icsimp_rule_totals ON t1")
    admin.run(THEFT)
    assert_totals_are_true(admin, is_kept=False)
    admin.run("SELECT icsimp.enable_constraint('rule')")
    assert_totals_are_true(admin)


def test_a_writer_from_before_a_new_partition_is_counted(admin, session):
    declare(admin)
    early = session()
    early.run("SET session_replication_role = replica")
    early.run(f"BEGIN; {GIFT}; PREPARE TRANSACTION 'early'")
    admin.run("TRUNCATE t3; ALTER TABLE t ATTACH PARTITION t3 FOR VALUES IN (3)")
    assert_totals_are_true(admin)
    admin.run("COMMIT PREPARED 'early'")
    assert admin.rows(KEPT) == admin.rows(TRUTH)


@pytest.mark.parametrize("drop", ["SELECT icsimp.drop_constraint('rule')", "DROP TABLE t CASCADE",
                                  "SELECT icsimp.disable_constraint('rule')",
                                  f"SELECT icsimp.add_constraint('rule', '{OVERDRAWN}', replace => true)"])
def test_totals_go_with_their_rule(admin, drop):
    declare(admin)
    admin.run(drop)
    assert admin.rows("TABLE icsimp.kept_totals") == []


def test_the_extension_can_be_dropped_with_changes_pending(admin):
    declare(admin)
    admin.accepts(f"BEGIN; {GIFT}; DROP EXTENSION icsimp CASCADE; COMMIT")


def test_crash_and_failover(new_cluster, open_session):
    primary = new_cluster()
    primary.create_database("app")
    declare(open_session(primary, "app"))
    open_session(primary, "app").run(f"CHECKPOINT; BEGIN; {GIFT}; PREPARE TRANSACTION 'survivor'")
    open_session(primary, "app").run(THEFT)
    primary.crash()
    primary.start()
    session = open_session(primary, "app")
    assert_totals_are_true(session, is_kept=False)
    session.run("COMMIT PREPARED 'survivor'")
    assert_totals_are_true(session)
    with primary.standby() as standby:
        reader = open_session(standby, "app")
        assert reader.rows(KEPT) == []
        standby.promote()
        assert_totals_are_true(reader)


def test_restore(admin, db, new_database, open_session):
    declare(admin)
    copy = new_database(extension=False)
    db.cluster.psql(db.cluster.run("pg_dump", db.name).stdout, copy.name)
    restored = open_session(db.cluster, copy.name)
    assert_totals_are_true(restored)
    restored.run("DELETE FROM t WHERE grp = 1")
    db.cluster.psql(db.cluster.run("pg_dump", "--data-only", "--disable-triggers", db.name).stdout, copy.name)
    assert_totals_are_true(restored)


def test_a_subscriber_counts_what_it_applies(new_cluster, open_session):
    publisher, subscriber = new_cluster({"wal_level": "logical"}), new_cluster()
    for cluster in (publisher, subscriber):
        cluster.create_database("app")
        declare(open_session(cluster, "app"))
    source, target = open_session(publisher, "app"), open_session(subscriber, "app")
    source.run("ALTER TABLE t1 REPLICA IDENTITY FULL; CREATE PUBLICATION everything FOR ALL TABLES")
    target.run(f"CREATE SUBSCRIPTION s CONNECTION $${publisher.dsn('app')}$$ PUBLICATION everything")
    source.run(f"UPDATE t1 SET v = 3 WHERE id < 20; DELETE FROM t1 WHERE id > 280; {GIFT}")
    wait_until(lambda: target.value("SELECT bool_and(srsubstate = 'r') FROM pg_subscription_rel"))
    source.run("UPDATE t1 SET v = 501 WHERE v = 500")
    wait_until(lambda: target.rows("SELECT FROM t WHERE v = 501"))
    assert target.rows(KEPT) == target.rows(TRUTH)


def test_concurrent_writers_and_ddl(admin, session):
    declare(admin)
    errors = []

    def write(seed):
        rng, writer = random.Random(seed), session()
        for _ in range(150):
            level = rng.choice(["READ COMMITTED", "REPEATABLE READ", "SERIALIZABLE"])
            rows = ", ".join(f"(0, {rng.randrange(2)}, {rng.randint(-300, 200)}, {rng.randint(1, 2)})"
                             for _ in range(rng.randint(1, 2)))
            change = "ALTER TABLE t1 SET (fillfactor = 90)" if rng.random() < 0.03 else f"INSERT INTO t VALUES {rows}"
            error = writer.attempt(f"BEGIN ISOLATION LEVEL {level}; {change}") or writer.attempt("COMMIT")
            writer.run("ROLLBACK")
            if error and error.pgcode not in (REJECTED, SERIALIZATION_FAILURE) or writer.rows("TABLE rule"):
                errors.append(error)

    writers = [threading.Thread(target=write, args=[seed]) for seed in range(6)]
    for step in (threading.Thread.start, threading.Thread.join):
        for thread in writers:
            step(thread)
    assert errors == []
    admin.run("INSERT INTO t VALUES (0, 0, 5), (0, 1, 5)")
    assert_totals_are_true(admin)
