"""Rules and their old violations survive every kind of dump, and pg_upgrade, with no manual step."""

import pytest

from production.schemas import FAMILY, HAS_PARENT
from support.cluster import Cluster

TABLES = FAMILY + """
    CREATE ROLE shopkeeper;
    CREATE SCHEMA "Shop" AUTHORIZATION shopkeeper;
    CREATE SCHEMA types;
    CREATE EXTENSION citext SCHEMA types;
    SET search_path = public, types;

    CREATE TABLE login (id int PRIMARY KEY, name citext);
    INSERT INTO login VALUES (1, 'Old'), (2, 'OLD');

    -- No primary key: pg_restore --clean cannot drop that of a partition, with or without icsimp.
    CREATE TABLE event (id int, zone int, token text) PARTITION BY LIST (zone);
    CREATE TABLE event_1 PARTITION OF event FOR VALUES IN (1);
    CREATE TABLE event_2 (token text, zone int NOT NULL, id int NOT NULL);
    ALTER TABLE event ATTACH PARTITION event_2 FOR VALUES IN (2);
    INSERT INTO event VALUES (1, 1, 'old'), (2, 2, 'old');

    CREATE TABLE animal (junk int, tag int);
    ALTER TABLE animal DROP junk;
    CREATE TABLE cat (lives int) INHERITS (animal);
    CREATE VIEW tagged AS SELECT tag FROM animal WHERE tag > 0;
    INSERT INTO cat VALUES (1), (1);

    CREATE TABLE team (id int PRIMARY KEY, size int);
    CREATE TABLE player (team int);
    INSERT INTO team VALUES (1, 1);
    INSERT INTO player VALUES (1), (1);

    CREATE TABLE "Shop".item (price int);
    ALTER TABLE "Shop".item OWNER TO shopkeeper;
    INSERT INTO "Shop".item VALUES (-1);
"""
RULES = """
    SELECT icsimp.add_constraint('first_name', $$""" + HAS_PARENT + """$$, 'deferred');
    ALTER VIEW first_name RENAME TO has_parent;
    SELECT icsimp.add_constraint('one_name', 'SELECT 1 FROM login a JOIN login b USING (name) WHERE a.id < b.id',
                                 'row');
    SELECT icsimp.add_constraint('one_token', '<- event(A, _, T), event(B, _, T), A < B', 'deferrable');
    SELECT icsimp.add_constraint('one_tag', 'SELECT tag FROM tagged GROUP BY tag HAVING count(*) > 1');
    -- pg_dump creates this view as a dummy, and replaces it once the primary key exists.
    SELECT icsimp.add_constraint('team_fits',
        'SELECT t.id, t.size FROM team t JOIN player p ON p.team = t.id GROUP BY t.id HAVING count(*) > t.size');
    SELECT icsimp.add_constraint('few_teams', 'CHECK ((SELECT count(*) FROM team) < 5)');
    SELECT icsimp.add_constraint('same_login', 'ON UPDATE OR DELETE OF login
        REJECT WHEN NEW.name IS DISTINCT FROM OLD.name AND OLD.id NOT IN (SELECT id FROM team) OR OLD IS NULL');
    SELECT icsimp.add_constraint('switched_off', 'SELECT 1 FROM parent WHERE id > 100');
    SELECT icsimp.disable_constraint('switched_off');
    CREATE TABLE event_3 PARTITION OF event FOR VALUES IN (3);
    SET ROLE shopkeeper;
    SELECT icsimp.add_constraint('"Shop"."Priced"', 'SELECT * FROM "Shop".item WHERE price < 0',
                                 message => 'it''s "free"\\ at best');
"""
BAD_WRITES = {
    "has_parent": "INSERT INTO child VALUES (20, 77)",
    "one_name": "INSERT INTO login VALUES (20, 'ada'), (21, 'ADA')",
    "one_token": "INSERT INTO event_2 VALUES ('x', 2, 20); INSERT INTO event_3 VALUES (21, 3, 'x')",
    "one_tag": "INSERT INTO animal VALUES (20); INSERT INTO cat VALUES (20)",
    "team_fits": "INSERT INTO team VALUES (20, 0); INSERT INTO player VALUES (20)",
    "same_login": "INSERT INTO login VALUES (30, 'x'); UPDATE login SET name = 'X' WHERE id = 30; "
                  "DELETE FROM login WHERE id = 30",
    "few_teams": "INSERT INTO team SELECT generate_series(20, 30)",
}
CATALOG = """SELECT name::text, definition, timing, enabled, ARRAY(SELECT unnest(tables)::text ORDER BY 1),
                    (SELECT relowner::regrole::text FROM pg_class WHERE oid = name)
             FROM icsimp.constraints ORDER BY 1"""
TRIGGERS = "SELECT tgrelid::regclass::text, count(*) FROM pg_trigger GROUP BY 1 ORDER BY 1"


def violations(session):
    names = [name for name, in session.rows("SELECT name FROM icsimp.constraints")]
    return {name: session.value(f"SELECT count(*) FROM {name}") for name in names}


def build_source(cluster):
    cluster.create_database("source")
    cluster.psql(TABLES + RULES, "source")


@pytest.fixture(scope="module")
def server():
    with Cluster() as cluster:
        build_source(cluster)
        yield cluster
        assert cluster.crashes() == []


@pytest.fixture
def source(server, open_session):
    return open_session(server, "source")


@pytest.fixture
def target(server):
    server.create_database("target", extension=False)
    yield "target"
    server.psql("DROP DATABASE target WITH (FORCE)")


def assert_enforced(restored):
    for name, write in BAD_WRITES.items():
        restored.rejects(write, name)
    error = restored.fails('INSERT INTO "Shop".item VALUES (-2)', "23514")
    assert error.diag.message_primary == 'it\'s "free"\\ at best'
    restored.accepts("""BEGIN; INSERT INTO child VALUES (30, 300); INSERT INTO parent VALUES (300);
                        SET CONSTRAINTS one_token DEFERRED; INSERT INTO event VALUES (30, 1, 'y'), (31, 2, 'y');
                        DELETE FROM event WHERE id = 31; UPDATE login SET name = lower(name::text); COMMIT""")
    restored.rejects("TRUNCATE parent", "has_parent")
    restored.run("CREATE TABLE dog () INHERITS (animal)")
    restored.rejects("INSERT INTO dog VALUES (40), (40)", "one_tag")
    restored.run("SELECT icsimp.enable_constraint('switched_off')")
    restored.rejects("INSERT INTO parent VALUES (400)", "switched_off")


def assert_restored(source, restored, with_data=True):
    assert restored.rows(CATALOG) == source.rows(CATALOG)
    assert restored.rows(TRIGGERS) == source.rows(TRIGGERS)
    if with_data:
        assert violations(restored) == violations(source)
        assert sum(violations(restored).values()) == 6
    assert_enforced(restored)
    restored.run("SELECT icsimp.drop_constraint(name::text) FROM icsimp.constraints")
    assert restored.rows(TRIGGERS) == []


@pytest.mark.parametrize("options", [[], ["--schema-only"], ["--column-inserts", "--load-via-partition-root"],
                                     ["--clean", "--if-exists"]], ids=" ".join)
def test_plain_dump(server, source, target, open_session, options):
    server.psql(server.run("pg_dump", *options, "source").stdout, target)
    assert_restored(source, open_session(server, target), with_data="--schema-only" not in options)


@pytest.mark.parametrize("options", [[], ["--jobs=4"], ["--single-transaction"], ["--schema-only"]], ids=" ".join)
def test_custom_dump(server, source, target, open_session, tmp_path, options):
    server.run("pg_dump", "--format=custom", "--file", tmp_path / "dump", "source")
    server.run("pg_restore", "--exit-on-error", *options, "--dbname", target, tmp_path / "dump")
    assert_restored(source, open_session(server, target), with_data="--schema-only" not in options)


def test_triggers_restored_before_their_views_query(server, source, target, open_session, tmp_path):
    """An order that a parallel restore may happen to take."""
    server.run("pg_dump", "--format=custom", "--file", tmp_path / "dump", "source")
    entries = server.run("pg_restore", "--list", tmp_path / "dump").stdout.splitlines()
    assert any(" RULE " in entry for entry in entries)
    (tmp_path / "order").write_text("\n".join(sorted(entries, key=lambda entry: " RULE " in entry)))
    server.run("pg_restore", "--exit-on-error", "--use-list", tmp_path / "order", "--dbname", target, tmp_path / "dump")
    assert_restored(source, open_session(server, target))


@pytest.mark.parametrize("options", [[], ["--jobs=4"], ["--if-exists", "--single-transaction"]], ids=" ".join)
def test_clean_restore_over_a_live_copy(server, source, target, open_session, tmp_path, options):
    server.run("pg_dump", "--format=directory", "--jobs=2", "--file", tmp_path / "dump", "source")
    server.run("pg_restore", "--exit-on-error", "--dbname", target, tmp_path / "dump")
    connected_throughout = open_session(server, target)
    connected_throughout.accepts("DELETE FROM child; INSERT INTO login VALUES (3, 'new')")
    server.run("pg_restore", "--exit-on-error", "--clean", *options, "--dbname", target, tmp_path / "dump")
    assert_restored(source, connected_throughout)


def test_data_only_restore_of_old_violations_needs_disable_triggers(server, source, target, open_session):
    server.psql(server.run("pg_dump", "--schema-only", "source").stdout, target)
    data = server.run("pg_dump", "--data-only", "source").stdout
    refused = server.run("psql", "-X", "--single-transaction", "-v", "ON_ERROR_STOP=1", target, input=data, check=False)
    assert refused.returncode != 0 and "Violation: " in refused.stderr
    server.psql(server.run("pg_dump", "--data-only", "--disable-triggers", "source").stdout, target)
    assert_restored(source, open_session(server, target))


def test_dump_of_a_restored_dump_is_the_same(server, target):
    def dump(database):
        # Recent versions of pg_dump fence their output with a random key.
        return [line for line in server.run("pg_dump", database).stdout.splitlines() if "restrict " not in line]

    server.psql(server.run("pg_dump", "source").stdout, target)
    assert dump(target) == dump("source")


def test_database_copied_from_a_template(server, open_session):
    server.psql("CREATE DATABASE copied TEMPLATE source")
    assert_restored(open_session(server, "source"), open_session(server, "copied"))


def test_pg_upgrade(source, new_cluster, open_session):
    old, new = new_cluster(), new_cluster()
    build_source(old)
    old.psql(f"UPDATE pg_proc SET probin = '{old.library}' WHERE probin = '$libdir/icsimp'", "source")
    old.stop()
    new.stop()
    new.run_as_server("pg_upgrade", "--no-sync", "--old-bindir", old.bindir, "--new-bindir", new.bindir,
                      "--old-datadir", old.data_directory, "--new-datadir", new.data_directory)
    assert_restored(source, open_session(new.start(), "source"))


def test_dump_of_one_table_restores_its_rows_but_not_its_rules(server, target, open_session):
    dump = server.run("pg_dump", "--table=child", "source").stdout
    assert "ERROR" in server.run("psql", "-Xq", target, input=dump).stderr
    restored = open_session(server, target)
    assert restored.value("SELECT count(*) FROM child") == 2
    assert restored.rows(TRIGGERS) == []
