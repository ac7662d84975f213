"""Rules and their old violations move to a newer major version of PostgreSQL, by dump or by pg_upgrade.

This needs two versions with icsimp installed in both, which fresh-debian arranges:
OLD_PG_CONFIG names the older one, PG_CONFIG the newer, and ICSIMP_STAGE is empty.
"""

import contextlib
import os

import psycopg2.errors
import pytest

from support.cluster import Cluster

pytestmark = [pytest.mark.slow, pytest.mark.skipif("OLD_PG_CONFIG" not in os.environ, reason="OLD_PG_CONFIG is unset")]

DIRTY_DATABASE = """
    CREATE EXTENSION citext;
    CREATE TABLE team (id int PRIMARY KEY, name citext, parent int);
    CREATE TABLE member (id int, team int) PARTITION BY RANGE (id);
    CREATE TABLE early_member PARTITION OF member FOR VALUES FROM (0) TO (10);
    CREATE TABLE later_member PARTITION OF member DEFAULT;
    INSERT INTO team VALUES (1, 'red', 2), (2, 'RED', 1), (3, 'blue', NULL), (4, 'green', 3);
    INSERT INTO member VALUES (1, 1), (2, 1), (11, 1), (12, 99);

    SELECT icsimp.add_constraint('unique_name', '<- team(A, Name, _), team(B, Name, _), A < B', 'row');
    SELECT icsimp.add_constraint('small_team', 'SELECT team FROM member GROUP BY team HAVING count(*) > 2',
                                 message => 'the team is full');
    SELECT icsimp.execute('CREATE ASSERTION team_exists CHECK (NOT EXISTS (
        SELECT FROM member m WHERE NOT EXISTS (SELECT FROM team t WHERE t.id = m.team))) INITIALLY DEFERRED');
    SELECT icsimp.add_constraint('no_cycle', $$
        WITH RECURSIVE above (team, ancestor) AS (
            SELECT id, parent FROM team
            UNION SELECT a.team, t.parent FROM above a JOIN team t ON t.id = a.ancestor)
        SELECT team FROM above WHERE team = ancestor $$, 'deferrable');
    SELECT icsimp.add_constraint('switched_off', 'SELECT id FROM team WHERE id > 3');
    SELECT icsimp.disable_constraint('switched_off');
"""
BAD_WRITES = {
    "unique_name": "INSERT INTO team VALUES (5, 'BLUE', NULL)",
    "small_team": "INSERT INTO later_member VALUES (13, 1)",
    "team_exists": "INSERT INTO member VALUES (3, 98)",
    "no_cycle": "UPDATE team SET parent = 4 WHERE id = 3",
}
GOOD_WRITES = """
    INSERT INTO team VALUES (5, 'yellow', 4);
    BEGIN; INSERT INTO member VALUES (3, 6); INSERT INTO team VALUES (6, 'pink', NULL); COMMIT;
    DELETE FROM member WHERE team = 99;
"""
RULES = """SELECT name, timing, enabled, tables, violations
           FROM icsimp.constraints JOIN icsimp.measure() USING (name) ORDER BY name::text"""


@pytest.fixture
def old(new_cluster):
    server = new_cluster(pg_config=os.environ["OLD_PG_CONFIG"])
    server.create_database("club")
    server.psql(DIRTY_DATABASE, "club")
    return server


def check_enforcement(new, rules_before):
    assert new.psql(RULES, "club") == rules_before
    with contextlib.closing(new.connect("club")) as connection:
        for rule, write in BAD_WRITES.items():
            with pytest.raises(psycopg2.errors.CheckViolation) as rejection:
                connection.cursor().execute(write)
            assert rejection.value.diag.constraint_name == rule
            assert (rejection.value.diag.message_primary == "the team is full") == (rule == "small_team")
    new.psql(GOOD_WRITES, "club")
    assert new.crashes() == []


@pytest.mark.parametrize("dumper", ["old", "new"])
@pytest.mark.parametrize("archive", [False, True], ids=["plain", "custom"])
def test_a_dump_restores_into_the_newer_version(old, new_cluster, tmp_path, dumper, archive):
    new = new_cluster()
    assert new.version > old.version
    dump = tmp_path / "club.dump"
    {"old": old, "new": new}[dumper].run("pg_dump", "-Fc" if archive else "-Fp", "-f", dump, old.dsn("club"))
    new.create_database("club", extension=False)
    if archive:
        new.run("pg_restore", "--exit-on-error", "--jobs=2", "--dbname=club", dump)
    else:
        new.psql(dump.read_text(), "club")
    check_enforcement(new, old.psql(RULES, "club"))


def test_pg_upgrade(old):
    rules_before = old.psql(RULES, "club")
    old.stop()
    new = Cluster().init()
    assert new.version > old.version
    new.run_as_server("pg_upgrade", "--old-bindir", old.bindir, "--old-datadir", old.data_directory,
                      "--new-bindir", new.bindir, "--new-datadir", new.data_directory)
    with new:
        check_enforcement(new, rules_before)
