"""What an earlier release stored works under this build: before ALTER EXTENSION UPDATE, after it, and from its dump.

Each release is built from its commit, once, into build/releases.
"""

import os
import re
import shutil
import subprocess

import pytest

from production.session import Session
from support.cluster import ROOT, Cluster, default_stage

RELEASES = {"1.0": "dd1db46719c1dce7b56e1c2c0d67e25bd66c5cf2", "1.1": "2d0d12db79d01843d8a9c97ca4db0617affa5899"}
NEWEST_SERVER = {"1.0": 17, "1.1": 18}
CXXFLAGS = "-O0 -fPIC -std=c++20"

DATABASE = """
    CREATE EXTENSION citext;
    CREATE ROLE keeper; CREATE ROLE tenant LOGIN; GRANT CREATE ON SCHEMA public TO keeper; SET ROLE keeper;
    CREATE TABLE team (id int PRIMARY KEY, name citext, size int, note text);
    CREATE TABLE member (id int, team int) PARTITION BY RANGE (id);
    CREATE TABLE founder PARTITION OF member FOR VALUES FROM (0) TO (10);
    CREATE TABLE joiner PARTITION OF member DEFAULT;
    CREATE TABLE item (tenant text, price int);
    CREATE TABLE ceiling AS SELECT 9 AS size;
    CREATE FUNCTION largest() RETURNS int IMMUTABLE LANGUAGE sql AS 'SELECT size FROM ceiling';
    INSERT INTO team VALUES (1, 'red', 1), (2, 'RED', 10), (3, 'blue', 1);
    INSERT INTO member VALUES (1, 1), (11, 1), (12, 99);
    INSERT INTO item VALUES ('tenant', -1), ('other', -2);
    ALTER TABLE item ENABLE ROW LEVEL SECURITY;
    CREATE POLICY own ON item USING (tenant = current_user);

    SELECT icsimp.add_constraint('one_name', 'SELECT * FROM team a JOIN team b USING (name) WHERE a.id < b.id', 'row');
    SELECT icsimp.add_constraint('fits', message => 'the team is full', definition =>
        'SELECT t.id, t.size FROM team t JOIN member m ON m.team = t.id GROUP BY t.id HAVING count(*) > t.size');
    SELECT icsimp.execute('CREATE ASSERTION has_team CHECK (NOT EXISTS (
        SELECT * FROM member m WHERE NOT EXISTS (SELECT * FROM team t WHERE t.id = m.team))) INITIALLY DEFERRED');
    SELECT icsimp.add_constraint('small', '<- team(Id, _, Size, _), Size > largest()', 'deferrable');
    SELECT icsimp.add_constraint('priced', 'SELECT * FROM item WHERE price < 0');
    SELECT icsimp.add_constraint('switched_off', 'SELECT id FROM team WHERE id > 2');
    SELECT icsimp.disable_constraint('switched_off');
    CREATE TABLE code (value text); CREATE TABLE usage (code int); INSERT INTO code VALUES ('1');
    SELECT icsimp.add_constraint('coded',
        'SELECT * FROM usage WHERE NOT EXISTS (SELECT FROM code WHERE value::int = usage.code)');
    GRANT SELECT ON item, priced, fits TO tenant;
"""
# What release 1.1 added. Accounts 1 and 2 are large enough for their totals to be kept, and 2 is overdrawn.
WITH_OPTIONS = """
    SET ROLE keeper;
    CREATE TABLE entry (account int, amount int); CREATE INDEX ON entry (account);
    INSERT INTO entry SELECT account, 3 - 2 * account FROM generate_series(1, 2) account, generate_series(1, 300);
    SELECT icsimp.add_constraint('covered', 'SELECT account FROM entry GROUP BY account HAVING sum(amount) < 0',
                                 summarize => true);
    INSERT INTO entry VALUES (1, -100), (2, 100);
    CREATE TABLE offer (id int PRIMARY KEY, price int, state text); INSERT INTO offer VALUES (1, 1, 'closed');
    SELECT icsimp.add_constraint('price_floor', 'SELECT state, 5 - price AS short FROM offer WHERE price < 5',
                                 identity => 'state', gap => 'short');
    SELECT icsimp.add_constraint('modest', 'SELECT id FROM offer WHERE price > 99', on_violation => 'warn');
    SELECT icsimp.add_constraint('stays_closed',
        $$ON UPDATE OR DELETE OF offer REJECT WHEN OLD.state = 'closed' AND NEW.state IS DISTINCT FROM 'closed'$$);
"""
OPTIONS = "SELECT name, identity, gap, on_violation, summarize FROM icsimp.options() ORDER BY name::text"
BAD_WRITES = {
    "one_name": "INSERT INTO team VALUES (4, 'BLUE', 1)",
    "fits": "INSERT INTO member VALUES (2, 1)",
    "has_team": "INSERT INTO joiner VALUES (13, 98)",
    "small": "UPDATE team SET size = 11 WHERE id = 3",
    "coded": "INSERT INTO usage VALUES (2)",
    "priced": "INSERT INTO item VALUES ('other', -3)",
}
RULES = """SELECT name, definition, timing, enabled, tables, message, violations
           FROM icsimp.constraints JOIN icsimp.measure() USING (name) ORDER BY name::text"""
# Of the extension, so that an upgraded one can be compared with a fresh one.
OBJECTS = """SELECT pg_describe_object(classid, objid, 0), CASE classid WHEN 'pg_proc'::regclass
                        THEN pg_get_functiondef(objid) || (SELECT proacl::text FROM pg_proc WHERE oid = objid) END
             FROM pg_depend WHERE deptype = 'e' AND refobjid = (SELECT oid FROM pg_extension WHERE extname = 'icsimp')
             ORDER BY 1"""


def server_version():
    return subprocess.getoutput(os.environ.get("PG_CONFIG", "pg_config") + " --version").split()[1]


def without_hidden_read(script):
    """From 1.1 on, such a function is refused where it is seen, so the body is put in behind its back."""
    return script.replace("'SELECT size FROM ceiling'", "'SELECT 9'") + """
        RESET ROLE; UPDATE pg_proc SET prosrc = 'SELECT size FROM ceiling' WHERE proname = 'largest'"""


def precompile_standard_headers(source):
    """Returns the header to include. Without it, each file spends much of its time on parsing these."""
    header = source / "standard.h"
    texts = (path.read_text() for path in (source / "src").rglob("*.h"))
    header.write_text("".join(sorted({line for text in texts for line in re.findall(r"#include <\w+>\n", text)})))
    subprocess.run(["g++", *CXXFLAGS.split(), "-x", "c++-header", header], check=True)
    return header.name


def build(version):
    source = ROOT / "build" / "releases" / version
    stage = source / f"stage-{server_version()}"
    if stage.exists():
        return stage
    archive = subprocess.run(["git", "-C", ROOT, "archive", RELEASES[version]], capture_output=True)
    if archive.returncode != 0:
        pytest.skip(f"this checkout lacks the commit of release {version}")
    source.mkdir(parents=True, exist_ok=True)
    subprocess.run(["tar", "-x", "-C", source], input=archive.stdout, check=True)
    environment = {name: value for name, value in os.environ.items() if name not in ("MAKEFLAGS", "MAKELEVEL")}
    flags = f"{CXXFLAGS} -include {precompile_standard_headers(source)}"
    subprocess.run(["make", "-s", "-C", source, f"-j{os.cpu_count()}", f"CXXFLAGS={flags}", "install",
                    f"DESTDIR={source / 'partial'}"], env=environment, check=True)
    return (source / "partial").rename(stage)


@pytest.fixture(scope="module", params=RELEASES)
def server(request, tmp_path_factory):
    """The release has made the database `made` and dumped it. Then this build was installed over it."""
    if not default_stage():
        pytest.skip("this needs a staged build")
    # On a server that the release cannot be built for, this library stands in, under the release's SQL.
    can_be_built = int(re.findall(r"\d+", server_version())[0]) <= NEWEST_SERVER[request.param]
    with Cluster(stage=build(request.param) if can_be_built else None) as cluster:
        cluster.create_database("made", extension=False)
        cluster.psql(f"CREATE EXTENSION icsimp VERSION '{request.param}'", "made")
        allows_hidden_read = can_be_built and request.param == "1.0"
        cluster.psql(DATABASE if allows_hidden_read else without_hidden_read(DATABASE), "made")
        if request.param != "1.0":
            cluster.psql(WITH_OPTIONS, "made")
            assert cluster.psql("SELECT sums FROM icsimp.totals('covered') ORDER BY key", "made") == "{200}\n{-200}"
            cluster.options = cluster.psql(OPTIONS, "made")
        cluster.release = request.param
        cluster.rules = cluster.psql(RULES, "made")
        cluster.dump = tmp_path_factory.mktemp("release") / "dump"
        cluster.run("pg_dump", "--format=custom", "--file", cluster.dump, "made")
        cluster.stop()
        shutil.copytree(default_stage(), cluster.directory / "stage", dirs_exist_ok=True)
        cluster.give_to_server(cluster.directory)
        yield cluster.start()
        assert cluster.crashes() == []


@pytest.fixture(params=["as it was", "updated", "restored", "restored in parallel"])
def state(request):
    return request.param


@pytest.fixture
def database(server, state):
    if state.startswith("restored"):
        server.create_database("opened", extension=False)
        server.run("pg_restore", "--exit-on-error", f"--jobs={4 if 'parallel' in state else 1}", "--dbname=opened",
                   server.dump)
    else:
        server.psql("CREATE DATABASE opened TEMPLATE made")
    if state == "updated":
        said = server.run("psql", "-Xc", "ALTER EXTENSION icsimp UPDATE", "opened").stderr
        assert server.release != "1.0" or 'in constraint "small", function largest reads "ceiling"' in said
    sessions = [Session.open(server, "opened", user) for user in ("postgres", "tenant")]
    yield sessions
    server.psql("DROP DATABASE opened WITH (FORCE)")


def assert_enforced(admin):
    for name, write in BAD_WRITES.items():
        diagnosis = admin.fails(write, "23514").diag
        assert (diagnosis.constraint_name, diagnosis.message_primary == "the team is full") == (name, name == "fits")
    admin.accepts("BEGIN; INSERT INTO member VALUES (3, 6); INSERT INTO team VALUES (6, 'pink', 1);"
                  "SET CONSTRAINTS ALL IMMEDIATE; ROLLBACK")


def test_rules_are_whole_and_enforced(server, database):
    admin, tenant = database
    assert server.psql(RULES, "opened") == server.rules
    assert_enforced(admin)
    assert tenant.rows("TABLE fits") == [(1, 1)]


def test_options_keep_their_effect(server, database):
    if server.release == "1.0":
        pytest.skip("this release had no options")
    admin, _ = database
    assert server.psql(OPTIONS, "opened") == server.options

    admin.rejects("INSERT INTO entry VALUES (1, -201)", "covered")
    admin.accepts("INSERT INTO entry VALUES (1, -200)")
    admin.rejects("INSERT INTO entry VALUES (1, -1)", "covered")
    admin.rejects("INSERT INTO entry VALUES (2, -1)", "covered")
    admin.accepts("INSERT INTO entry VALUES (2, 201); INSERT INTO entry VALUES (2, -1)")
    admin.rejects("INSERT INTO entry VALUES (2, -1)", "covered")

    admin.accepts("UPDATE offer SET id = 2, price = 2")
    admin.rejects("UPDATE offer SET price = 1", "price_floor")

    [warning] = admin.warnings_of("INSERT INTO offer VALUES (3, 100, 'open')")
    assert "modest" in warning

    admin.rejects("UPDATE offer SET state = 'open', price = 5 WHERE id = 2", "stays_closed")
    admin.rejects("DELETE FROM offer WHERE id = 2", "stays_closed")
    admin.accepts("DELETE FROM offer WHERE id = 3")


def test_rules_can_be_migrated_and_managed(database):
    admin, _ = database
    admin.run("""ALTER TABLE team DROP note CASCADE, ALTER size TYPE bigint; ALTER TABLE member ALTER team TYPE bigint;
                 CREATE OR REPLACE FUNCTION largest() RETURNS int IMMUTABLE LANGUAGE sql AS 'TABLE ceiling'""")
    assert_enforced(admin)
    admin.run("SELECT icsimp.enable_constraint('switched_off')")
    admin.rejects("INSERT INTO team VALUES (7, 'grey', 1)", "switched_off")
    admin.run("SELECT icsimp.drop_constraint(name::text) FROM icsimp.constraints")
    assert admin.rows("SELECT tgname FROM pg_trigger") == []


@pytest.mark.parametrize("state", ["updated", "restored", "restored in parallel"])
def test_database_has_become_current(database, db):
    admin, tenant = database
    assert tenant.rows("TABLE priced") == [("tenant", -1)]
    assert admin.rows(OBJECTS) == db.rows(OBJECTS)


@pytest.mark.parametrize("state", ["updated", "restored"])
def test_rows_that_raise_an_error_are_told_apart(database, state):
    admin, _ = database
    admin.run("BEGIN; SET LOCAL session_replication_role = replica; INSERT INTO code VALUES ('old'); COMMIT")
    admin.rejects(BAD_WRITES["coded"])
    if state == "restored":
        admin.run("SELECT icsimp.enable_constraint('coded')")
    admin.fails("INSERT INTO code VALUES ('new')", "22P02")
