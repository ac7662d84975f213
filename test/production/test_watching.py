"""What a rule has done and cost can be seen: in statistics, EXPLAIN ANALYZE, errors and a table's description."""

import re

import pytest

from production.schemas import FAMILY, HAS_PARENT, declare_accounts, declare_family
from production.session import NOT_ALLOWED, REJECTED, Session
from support.cluster import ROOT

COUNTS = """SELECT checks, rejections, warnings, total_time > 0 FROM icsimp.stat_constraints
            WHERE name = 'has_parent'::regclass"""
GOOD, BAD = "INSERT INTO child VALUES (2, 2)", "INSERT INTO child VALUES (3, 7)"


def test_counts_add_up_over_connections(admin, session, timing):
    declare_family(admin, timing)
    assert admin.rows(COUNTS) == [(0, 0, 0, False)]
    session().run(GOOD)
    session().rejects(BAD)
    session().run("UPDATE child SET note = 'unrelated'")
    assert session().rows(COUNTS) == [(2, 1, 0, True)]


def test_no_count_is_lost_between_concurrent_writers(admin, session):
    declare_family(admin)
    loop = "DO $$ BEGIN FOR n IN 1..500 LOOP INSERT INTO child VALUES ({} + n, 1); COMMIT; END LOOP; END $$"
    writers = [session().start(loop.format(1000 * number)) for number in (1, 2, 3, 4)]
    assert [writer.sqlstate() for writer in writers] == [None] * 4
    assert admin.rows(COUNTS) == [(2000, 0, 0, True)]


def test_a_rejection_at_commit_and_one_that_is_caught_are_counted(admin, session):
    declare_family(admin)
    admin.run(f"BEGIN; {GOOD}; DO $$ BEGIN {BAD}; EXCEPTION WHEN check_violation THEN END $$")
    assert admin.rows(COUNTS) == [(2, 1, 0, True)]
    session().run("DELETE FROM parent WHERE id = 2")
    admin.rejects("COMMIT")
    assert admin.rows(COUNTS) == [(3, 2, 0, True)]


def test_a_copy_of_a_database_has_counts_of_its_own(new_cluster):
    server = new_cluster()
    server.create_database("first")
    server.psql(f"{FAMILY} SELECT icsimp.add_constraint('has_parent', '{HAS_PARENT}'); {GOOD}", "first")
    server.psql("CREATE DATABASE second TEMPLATE first")
    assert server.psql(f"SELECT icsimp.reset_statistics(); {COUNTS}", "second") == "0|0|0|f"
    assert server.psql(COUNTS, "first") == "1|0|0|t"
    server.restart()
    assert server.psql(COUNTS, "first") == "0|0|0|f"


def test_only_an_owner_resets(keeper, clerk):
    declare_family(keeper)
    declare_accounts(keeper)
    keeper.run(f"{GOOD}; INSERT INTO account VALUES (4, 'new')")
    clerk.run("SELECT icsimp.reset_statistics()")
    clerk.fails("SELECT icsimp.reset_statistics('has_parent')", NOT_ALLOWED)
    checks = "SELECT checks FROM icsimp.stat_constraints ORDER BY name"
    assert clerk.rows(checks) == [(1,), (1,)]
    keeper.run("SELECT icsimp.reset_statistics('has_parent')")
    assert clerk.rows(checks) == [(0,), (1,)]
    keeper.run("SELECT icsimp.reset_statistics()")
    assert clerk.rows(checks) == [(0,), (0,)]


def test_tracking_can_be_switched_off(admin):
    declare_family(admin)
    admin.run("SET icsimp.track_statistics = off")
    admin.rejects(BAD)
    assert admin.rows(COUNTS) == [(0, 0, 0, False)]


def test_without_shared_memory_rules_are_still_enforced(new_cluster):
    server = new_cluster({"dynamic_shared_memory_type": "mmap"})
    server.create_database("full")
    (server.data_directory / "pg_dynshmem").chmod(0o500)
    admin = Session.open(server, "full")
    declare_family(admin)
    admin.accepts(GOOD)
    admin.rejects(BAD)
    admin.fails(COUNTS, "53200")
    (server.data_directory / "pg_dynshmem").chmod(0o700)


def test_the_exporters_query_gives_its_metrics(keeper, clerk):
    declare_family(keeper)
    keeper.rejects(BAD)
    query, metrics = (ROOT / "examples/postgres_exporter.yaml").read_text().split("query: |")[1].split("metrics:")
    cursor = clerk.run(query)
    row = dict(zip((column.name for column in cursor.description), cursor.fetchone()))
    assert list(row) == re.findall(r"- (\w+):", metrics)
    assert (row["name"], row["rejections_total"], row["enabled"]) == ("has_parent", 1, 1)


def timed_by_explain(session, write):
    [plan] = session.value(f"EXPLAIN (ANALYZE, FORMAT JSON) {write}")
    return {trigger["Trigger Name"]: trigger["Calls"] for trigger in plan["Triggers"] if trigger["Time"] > 0}


def test_explain_lists_each_constraint_even_in_a_first_statement(admin, session):
    declare_family(admin)
    admin.declare("small", "SELECT id FROM child WHERE id > 4000")
    admin.declare("elsewhere", "SELECT id FROM parent WHERE id > 4000")
    fresh = session()
    assert timed_by_explain(fresh, "INSERT INTO child SELECT g, 1 FROM generate_series(100, 999) g") == {
        "has_parent": 1, "small": 1}
    fresh.rejects(f"EXPLAIN (ANALYZE) {BAD}")
    session().rejects(f"EXPLAIN (ANALYZE, TIMING OFF) {BAD}")


def test_explain_lists_a_rule_that_a_cascade_reaches_and_keeps_the_change_whole(admin):
    admin.run("""CREATE TABLE top (id int PRIMARY KEY) PARTITION BY HASH (id);
                 CREATE TABLE part PARTITION OF top FOR VALUES WITH (MODULUS 1, REMAINDER 0);
                 CREATE TABLE parent (id int REFERENCES top ON DELETE CASCADE);
                 CREATE TABLE child (id int, parent int REFERENCES top ON DELETE CASCADE);
                 INSERT INTO top VALUES (1); INSERT INTO parent VALUES (1); INSERT INTO child VALUES (1, 1)""")
    admin.declare("has_parent", HAS_PARENT)
    assert timed_by_explain(admin, "DELETE FROM top")["has_parent"] == 1


def test_explain_has_the_pre_tests_of_timing_row(admin):
    declare_family(admin, "row")
    assert timed_by_explain(admin, "INSERT INTO child VALUES (2, 2), (3, 3)")["icsimp_has_parent_pretest"] == 2


def test_the_server_log_names_a_rule_with_a_custom_message(db, keeper, clerk, timing):
    keeper.run(FAMILY + "GRANT INSERT ON child TO clerk")
    keeper.declare("has_parent", HAS_PARENT, timing, message="no such parent")
    start = db.cluster.log_size()
    assert clerk.fails(BAD, REJECTED).diag.message_primary == "no such parent"
    assert 'constraint "has_parent"' in db.cluster.log(start)


@pytest.mark.parametrize("old_rows", [1, 50])
@pytest.mark.parametrize("write", ["INSERT INTO child VALUES (777, 9)", "UPDATE child SET parent = 9 WHERE id = 777"])
def test_without_a_key_the_detail_shows_the_new_row(admin, timing, write, old_rows):
    admin.run(f"""CREATE TABLE parent AS SELECT 1 AS id; CREATE TABLE child AS SELECT 777 AS id, 1 AS parent;
                  INSERT INTO child SELECT g, 9 FROM generate_series(1, {old_rows}) g""")
    admin.declare("has_parent", HAS_PARENT, timing)
    assert "(id, parent)=(777, 9)" in admin.rejects(write).diag.message_detail
    assert admin.rows("SELECT violation FROM icsimp.pretest(%s)", [write]) == [({"id": 777, "parent": 9},)]


def test_without_a_key_each_warning_shows_another_new_row(admin):
    admin.run("CREATE TABLE parent (id int); CREATE TABLE child AS SELECT 1 AS id, 9 AS parent")
    admin.declare("has_parent", HAS_PARENT, on_violation="warn")
    warnings = admin.warnings_of("INSERT INTO child VALUES (2, 9), (3, 9)")
    assert sorted(re.findall(r"=\((\d), 9\)", "".join(warnings))) == ["2", "3"]


def test_a_rule_takes_two_lines_of_a_description(db, admin):
    admin.run(FAMILY)
    for number in range(10):
        admin.declare(f"rule_{number}", f"SELECT parent FROM child GROUP BY parent HAVING count(*) <> {number}")
    description = db.cluster.psql("\\pset tuples_only off\n\\pset format aligned\n\\d child", db.name)
    assert len(description.split("Triggers:\n")[1].splitlines()) == 20
