"""Installing, replacing, restoring and removing an export, and who may see what."""

import subprocess

import pytest

from export.test_verdicts import FAMILY, HAS_PARENT
from production.session import NOT_ALLOWED, REJECTED, Session
from support.cluster import ROOT

ORPHAN = "INSERT INTO child VALUES (3, 8)"
OBJECTS = """SELECT relname FROM pg_class WHERE relnamespace = 'icsimp_export'::regnamespace AND relkind IN ('r', 'v')
             UNION ALL SELECT proname FROM pg_proc WHERE pronamespace = 'icsimp_export'::regnamespace
             UNION ALL SELECT tgname FROM pg_trigger WHERE NOT tgisinternal ORDER BY 1"""


def test_the_same_rules_give_the_same_script(site, new_database, open_session):
    site.enforce(FAMILY, HAS_PARENT)
    database = new_database()
    other = open_session(database.cluster, database.name, DateStyle="German", quote_all_identifiers="on")
    other.run("CREATE TABLE first (); " + FAMILY)
    other.declare("r", HAS_PARENT)
    assert other.value("SELECT icsimp.export()") == site.script()


def test_a_script_replaces_an_older_one(site):
    owner = site.enforce(FAMILY, HAS_PARENT)
    objects = owner.rows(OBJECTS)
    owner.run("GRANT SELECT ON icsimp_export.r TO clerk; CREATE VIEW mine AS TABLE icsimp_export.r")
    owner.run(site.script())
    assert owner.rows(OBJECTS) == objects and owner.rows("TABLE mine") == [(2, 9)]

    site.exporter.declare("small", "SELECT id FROM parent WHERE id > 5")
    owner.run("DROP VIEW mine; " + site.script("'small'"))
    owner.rejects(ORPHAN, "r")
    site.exporter.run("SELECT icsimp.drop_constraint('r')")
    site.exporter.declare("small", "SELECT 'big' AS size FROM parent WHERE id > 6", replace=True)
    owner.run(site.script())
    owner.accepts(ORPHAN + "; INSERT INTO parent VALUES (6)")
    owner.rejects("INSERT INTO parent VALUES (7)", "small")

    owner.run("SELECT icsimp_export.remove()")
    assert all(name.startswith(("icsimp$", "rebuild", "remove")) for (name,) in owner.rows(OBJECTS))


@pytest.mark.parametrize("options", [[], ["--schema-only"]])
def test_it_survives_a_dump(site, new_database, options):
    site.create("CREATE TABLE log (id int) PARTITION BY LIST (id); CREATE TABLE rest PARTITION OF log DEFAULT")
    site.exporter.declare("kept", "ON DELETE OF log REJECT WHEN EXISTS (SELECT FROM log l WHERE l.id = OLD.id)")
    site.enforce(FAMILY, HAS_PARENT).run("INSERT INTO child VALUES (7, 1)")
    copy = new_database(extension=False)
    dump = copy.cluster.run("pg_dump", *options, site.target.name).stdout
    copy.cluster.run("psql", "-Xq", "--set=ON_ERROR_STOP=1", copy.dsn, input=dump)
    restored = Session(copy.connect("keeper"))
    restored.accepts("INSERT INTO parent VALUES (3); INSERT INTO child VALUES (4, 3); INSERT INTO log VALUES (1)")
    restored.rejects(ORPHAN, "r")
    restored.rejects("DELETE FROM log", "kept")


def test_rebuild_takes_in_new_children_and_unchecked_loads(site):
    owner = site.enforce(FAMILY, HAS_PARENT)
    late = site.session("keeper")
    late.run("BEGIN ISOLATION LEVEL REPEATABLE READ; SELECT 1")
    owner.run('CREATE TABLE "ON child" () INHERITS (child); INSERT INTO "ON child" VALUES (5, 7), (6, 2)')
    owner.run("SELECT icsimp_export.rebuild()")
    late.fails("DELETE FROM parent WHERE id = 2; COMMIT", "40001")
    owner.rejects('INSERT INTO "ON child" VALUES (7, 7)')
    owner.accepts("UPDATE child SET parent = parent")


def test_detail_goes_only_to_a_role_that_could_read_it(site):
    site.owner.run("ALTER DEFAULT PRIVILEGES GRANT ALL ON TABLES TO successor")
    owner = site.enforce(FAMILY + "GRANT INSERT ON child TO clerk; REVOKE TRIGGER ON parent FROM successor", HAS_PARENT)
    clerk = site.session("clerk")
    assert clerk.rejects(ORPHAN).diag.message_detail is None
    owner.run("GRANT SELECT ON parent, child TO clerk; GRANT USAGE ON SCHEMA icsimp_export TO successor")
    assert "(3, 8)" in clerk.rejects(ORPHAN).diag.message_detail
    owner.run("ALTER TABLE parent ENABLE ROW LEVEL SECURITY")
    assert clerk.rejects(ORPHAN).diag.message_detail is None
    clerk.accepts("INSERT INTO child VALUES (3, 1)")
    site.session("successor").fails('DELETE FROM icsimp_export.r$child_log', NOT_ALLOWED)


def test_names_and_text_stay_text(site):
    odd = "'\"$$ $export$ $view$ {0} %s \\ : --\n" + "é" * 12
    name = '"' + odd.replace('"', '""') + '"'
    text = "'" + odd.replace("'", "''") + "'"
    site.create(f'CREATE TABLE {name} ({name} text PRIMARY KEY, n int, found int, _row int)')
    site.exporter.run(f"""SELECT icsimp.add_constraint($n$"r{name[1:]}$n$,
        $n$SELECT new.{name} FROM {name} new, {name} old
                          WHERE new.{name} = {text} AND new.found > old._row$n$, 'deferred', message => {text})""")
    site.owner.run(site.script(f"schema => {text}"))
    assert site.agree(f"INSERT INTO {name} VALUES ('a', 1, 1, 1)", f"INSERT INTO {name} VALUES ({text}, 2, 2, 2)") == [
        None, REJECTED]


def test_export_warns_of_a_full_comparison_and_of_a_disabled_rule(site):
    site.create(FAMILY)
    site.exporter.declare("few", "SELECT FROM child HAVING count(*) > 2")
    site.exporter.declare("off", HAS_PARENT)
    site.exporter.run("SELECT icsimp.disable_constraint('off')")
    left_out, full = site.exporter.warnings_of("SELECT icsimp.export()")
    assert '"off"' in left_out and "an aggregate over a whole table" in full
    site.owner.run(site.script())
    site.owner.rejects(ORPHAN, "few")


def export_rules(directory, dump, rules):
    (directory / "schema.sql").write_text(dump)
    (directory / "rules.sql").write_bytes(rules)
    return subprocess.run([ROOT / "scripts/export-rules", "schema.sql", "rules.sql"], cwd=directory, text=True,
                          capture_output=True)


@pytest.mark.parametrize("rules", [
    f"SELECT icsimp.add_constraint('r', $${HAS_PARENT}$$);".encode("utf-8-sig"),
    f"-- No orphans\r\ncreate assertion r CHECK (NOT EXISTS ({HAS_PARENT}));\r\n".encode("utf-16"),
], ids=["calls", "assertions"])
def test_one_command_exports_from_a_dump(site, tmp_path, rules):
    site.owner.run(FAMILY)
    dump = site.target.cluster.run("pg_dump", "--schema-only", site.target.name).stdout
    site.owner.run(export_rules(tmp_path, dump, rules).stdout)
    site.owner.rejects(ORPHAN, "r")


@pytest.mark.parametrize("dump, rules, cause", [
    (FAMILY, b"\nSELECT icsimp.add_constraint('r', 'SELECT FROM nowhere');", 'rules.sql:2: ERROR:  relation "nowhere"'),
    ("CREATE TABLE t (a no_such_type);", b"", "schema.sql:1: ERROR"), (FAMILY, b"", "declares no rule"),
    (FAMILY, b"\xe9", "neither UTF-8 nor UTF-16"), ("PGDMP", b"", "pg_restore"),
])
def test_the_command_names_what_is_wrong(tmp_path, dump, rules, cause):
    result = export_rules(tmp_path, dump, rules)
    assert (result.returncode, result.stdout) == (1, "") and cause in result.stderr


def test_a_rule_with_few_objects_is_removed(site):
    owner = site.enforce("CREATE TABLE t (id int)", "SELECT FROM t WHERE false")
    owner.run(site.script())
    owner.run("SELECT icsimp_export.remove()")
    assert owner.value("SELECT count(*) FROM icsimp_export.icsimp$rules(NULL)") == 0


def test_a_prepared_transaction_keeps_its_turn_through_a_crash(site, new_cluster, open_session):
    tables = "CREATE TABLE parent (id int PRIMARY KEY); CREATE TABLE child (parent int); INSERT INTO parent VALUES (1)"
    site.enforce(tables, "SELECT FROM child WHERE NOT EXISTS (SELECT FROM parent WHERE id = child.parent)")
    server = new_cluster()
    server.psql(f"{tables}; {site.script()} BEGIN; INSERT INTO child VALUES (1); PREPARE TRANSACTION 'held'")
    server.crash()
    session = open_session(server.start(), "postgres", lock_timeout="10ms")
    assert session.attempt("DELETE FROM parent").pgcode == "55P03"


@pytest.mark.parametrize("option", ["--create", "--clean", "--schema=public"])
def test_the_command_takes_other_kinds_of_dump(site, tmp_path, option):
    site.enforce(FAMILY, HAS_PARENT)
    site.owner.run("CREATE POLICY own ON child TO clerk USING (true); COMMENT ON POLICY own ON child IS 'mine'")
    dump = site.target.cluster.run("pg_dump", "--schema-only", option, site.target.name).stdout
    rules = f"SELECT icsimp.add_constraint('r', $${HAS_PARENT}$$);".encode()
    result = export_rules(tmp_path, "SET default_tablespace = fast;\n" + dump, rules)
    assert result.returncode == 0, result.stderr
    site.owner.run(result.stdout)
    site.owner.rejects(ORPHAN, "r")


def test_it_relies_on_no_not_null_and_keeps_its_keys(site):
    owner = site.enforce("CREATE TABLE t (id int PRIMARY KEY, n int NOT NULL)", "SELECT id FROM t WHERE n IS NULL")
    owner.run("ALTER TABLE t ALTER n DROP NOT NULL")
    owner.rejects("INSERT INTO t VALUES (1, NULL)")
    assert owner.attempt("ALTER TABLE t DROP CONSTRAINT t_pkey").pgcode == "2BP01"


def test_one_rule_in_two_schemas(site):
    owner = site.enforce(FAMILY, HAS_PARENT)
    owner.run(site.script("schema => 'other'"))
    owner.run("SELECT icsimp_export.remove()")
    owner.rejects(ORPHAN, "r")
