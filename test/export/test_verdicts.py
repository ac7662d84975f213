"""An export gives the verdicts and the errors of timing 'deferred'."""

import contextlib

import pytest

from differential.campaign import Campaign
from differential.exported import ExportAuthor
from production.session import LEVELS, REJECTED, SERIALIZATION_FAILURE

FAMILY = """CREATE TABLE parent (id int PRIMARY KEY); CREATE TABLE child (id int PRIMARY KEY, parent int, note text);
            INSERT INTO parent VALUES (1), (2); INSERT INTO child VALUES (1, 1), (2, 9);"""
HAS_PARENT = "SELECT id, parent FROM child c WHERE NOT EXISTS (SELECT FROM parent p WHERE p.id = c.parent)"


def test_random_rules_agree_with_brute_force(db):
    with contextlib.closing(Campaign(db.cluster, db.name, ExportAuthor)) as campaign:
        seeds = [*range(0, 100, 4), 107, 109, 128, 249]
        assert [str(finding) for seed in seeds if (finding := campaign.run(seed))] == []
        assert campaign.tally["verdict", "REJECT", "dirty"] > 50 and campaign.tally["repair", ] > 20


def test_a_reference(site):
    site.enforce(FAMILY, HAS_PARENT)
    assert site.agree(
        "INSERT INTO child VALUES (3, NULL)", "DELETE FROM parent WHERE id = 1", "TRUNCATE parent",
        "UPDATE child SET note = 'x'", "INSERT INTO child VALUES (3, 3); INSERT INTO parent VALUES (3)",
        "DELETE FROM child WHERE id = 2; INSERT INTO child VALUES (2, 9)",
        "UPDATE child SET parent = 1 WHERE id = 2; DELETE FROM child WHERE id = 2", "INSERT INTO child VALUES (2, 9)",
    ) == [REJECTED] * 3 + [None] * 4 + [REJECTED]


def test_a_gap_may_shrink_but_not_grow(site):
    site.enforce(FAMILY + "INSERT INTO child SELECT n, 1 FROM generate_series(3, 6) n",
                 "SELECT parent, count(*) FROM child GROUP BY parent HAVING count(*) > 2", message="too many")
    assert site.agree("DELETE FROM child WHERE id = 6", "INSERT INTO child VALUES (6, 1)") == [None, REJECTED]


def test_many_old_violations_lead_to_the_full_comparison(site):
    site.enforce(FAMILY + "INSERT INTO child SELECT n, n / 3 FROM generate_series(30, 3599) n",
                 "SELECT parent FROM child GROUP BY parent HAVING count(*) > 2")
    renumber = "UPDATE child SET id = -id"
    assert site.agree(renumber, renumber + "; INSERT INTO child VALUES (0, 999)") == [None, REJECTED]


def test_what_time_breaks_is_tolerated(site):
    owner = site.enforce("CREATE TABLE task (id int PRIMARY KEY, who int, due timestamptz)",
                         "SELECT who FROM task WHERE due < now() GROUP BY who HAVING count(*) > 1")
    owner.run("INSERT INTO task SELECT n, 1, now() + '1 microsecond' FROM generate_series(1, 3) n")
    owner.accepts("DELETE FROM task WHERE id = 3")
    owner.rejects("INSERT INTO task VALUES (3, 1, '2000-01-01')")


def test_tests_use_the_declarers_time_zone(site):
    site.exporter.run("SET TimeZone = 'Asia/Tokyo'")
    owner = site.enforce("CREATE TABLE visit (id int PRIMARY KEY, at timestamptz)",
                         "SELECT a.id FROM visit a, visit b WHERE a.id < b.id AND a.at::date = b.at::date")
    owner.accepts("INSERT INTO visit VALUES (1, '2024-01-01 14:00Z'), (2, '2024-01-01 16:00Z')")
    owner.rejects("INSERT INTO visit VALUES (3, '2024-01-02 01:00Z')")


@pytest.mark.parametrize("rule, bad, state", [
    ("SELECT id FROM t WHERE v::int < 0", "x", "22P02"),
    ("SELECT k FROM t GROUP BY k HAVING sum(v::int) < 0", "x", "22P02"),
    ("SELECT id FROM t WHERE EXISTS (SELECT FROM u WHERE u.n > t.v::int + 9)", "x", "22P02"),
    ("SELECT id FROM t WHERE 100 / v::int < 0", "0", "22012"),
    ("""SELECT id FROM t, jsonb_array_elements(CASE v WHEN '7' THEN v ELSE '[' || v || ']' END::jsonb) e
        WHERE e::int < 0""",
     "7", "22023"),
    ("SELECT id FROM t WHERE v::int + (SELECT n FROM u WHERE u.v = t.v) < 0", "7", "21000"),
])
def test_an_old_row_that_raises_an_error_blocks_nothing(site, rule, bad, state):
    site.enforce(f"""CREATE TABLE t (id int PRIMARY KEY, k int, v text); INSERT INTO t VALUES (1, 1, '{bad}');
                     CREATE TABLE u AS VALUES ('7', 1), ('7', 2), ('-9', 1); ALTER TABLE u RENAME column1 TO v;
                     ALTER TABLE u RENAME column2 TO n""", rule)
    for sql, wanted in [("INSERT INTO t VALUES (2, 2, '5'), (3, 1, '6')", None), ("UPDATE t SET k = k", None),
                        (f"INSERT INTO t VALUES (4, 3, '{bad}')", state),
                        ("INSERT INTO t VALUES (4, 4, '-9')", REJECTED),
                        ("UPDATE t SET v = '1' WHERE id = 1", None), (f"UPDATE t SET v = '{bad}' WHERE id = 1", state)]:
        for session in (site.exporter, site.owner):
            error = session.attempt(sql)
            assert (error and (error.pgcode, error.diag.constraint_name)) == (wanted and (wanted, "r")), sql


def test_a_cycle_that_would_never_end_is_rejected(site):
    site.enforce("CREATE TABLE node (id int PRIMARY KEY, up int); INSERT INTO node VALUES (1, 2), (2, 1), (3, NULL)",
                 """WITH RECURSIVE walk (id, up) AS (
                        SELECT id, up FROM node UNION ALL SELECT w.id, n.up FROM walk w JOIN node n ON n.id = w.up)
                    SELECT id FROM walk WHERE up = 0""")
    assert site.agree("INSERT INTO node VALUES (4, 3)", "UPDATE node SET up = 4 WHERE id = 3",
                      "UPDATE node SET up = NULL WHERE id = 2") == [None, REJECTED, None]


def test_warn_mode_only_warns(site):
    owner = site.enforce(FAMILY, HAS_PARENT, on_violation="warn")
    [warning] = owner.warnings_of("INSERT INTO child VALUES (3, 8)")
    assert "(3, 8)" in warning and len(owner.rows("TABLE icsimp_export.r")) == 2


TWO_CAUSES = "SELECT id FROM parent p WHERE EXISTS (SELECT FROM child c WHERE c.parent = p.id AND note = 'bad')"


@pytest.mark.parametrize("between", [
    "", "RESET ALL", "SET LOCAL icsimp_export.rows = ''", "SET CONSTRAINTS ALL IMMEDIATE",
    "SET CONSTRAINTS ALL IMMEDIATE; SET CONSTRAINTS ALL DEFERRED", "SAVEPOINT s; DELETE FROM parent; ROLLBACK TO s",
])
def test_two_rows_cannot_excuse_each_other(site, between):
    owner = site.enforce(FAMILY, TWO_CAUSES)
    owner.run(f"BEGIN; {between}; INSERT INTO child VALUES (3, 1, 'bad'); {between}")
    owner.run("INSERT INTO child VALUES (4, 1, 'bad')")
    owner.rejects("COMMIT")


@pytest.mark.parametrize("level", LEVELS)
@pytest.mark.parametrize("more", ["", "INSERT INTO parent VALUES (pg_backend_pid())"])
def test_a_commit_waits_for_the_turn_and_then_sees_the_other(site, level, more):
    first = site.enforce(FAMILY, HAS_PARENT)
    second = site.session("keeper")
    first.run("BEGIN; INSERT INTO child VALUES (3, 2); PREPARE TRANSACTION 'first'")
    second.run(f"BEGIN ISOLATION LEVEL {level}; DELETE FROM parent WHERE id = 2; {more}")
    commit = second.start("COMMIT")
    assert commit.blocks(first)
    first.run("COMMIT PREPARED 'first'")
    assert commit.sqlstate() == (REJECTED if level == "READ COMMITTED" else SERIALIZATION_FAILURE)


def test_a_write_reads_no_table_whole(site):
    owner = site.enforce(FAMILY + """INSERT INTO parent SELECT generate_series(10, 9999);
        CREATE INDEX ON child (parent);
                                     INSERT INTO child SELECT n, n + 99 FROM generate_series(10, 9999) n; ANALYZE""",
                         HAS_PARENT)
    rows_read = """SELECT sum(seq_tup_read + idx_tup_fetch) FROM pg_stat_user_tables WHERE schemaname = 'public'"""

    def read_so_far():
        owner.run("SELECT pg_stat_force_next_flush()")
        return owner.value(rows_read)

    before = read_so_far()
    owner.run("INSERT INTO child VALUES (3, 1)")
    owner.run("DELETE FROM parent WHERE id = 10; UPDATE child SET parent = 11 WHERE id = 9999")
    owner.rejects("DELETE FROM parent WHERE id = 500")
    assert read_so_far() - before < 50


def test_a_logged_row_is_known_under_any_settings(site):
    owner = site.enforce("CREATE TABLE stay (id int PRIMARY KEY, room int, at timestamptz)",
                         "SELECT room FROM stay WHERE at IS NOT NULL GROUP BY room HAVING count(*) > 1")
    owner.rejects("""SET CONSTRAINTS ALL IMMEDIATE; INSERT INTO stay VALUES (1, 1, now()), (2, 1, now());
                     SET LOCAL TimeZone = 'Asia/Tokyo'; UPDATE stay SET at = at + '1 hour'""")


def test_a_type_with_no_equality(site):
    site.enforce("""CREATE TABLE doc (id int PRIMARY KEY, body json, at point);
                    INSERT INTO doc VALUES (1, '{"a": 1}', '(0,0)')""",
                 "SELECT id FROM doc WHERE body -> 'b' IS NULL AND at <-> '(0,0)' < 1")
    assert site.agree("UPDATE doc SET body = body", "UPDATE doc SET at = '(0,0.5)'", "UPDATE doc SET at = '(0,5)'",
                      "INSERT INTO doc VALUES (2, '{}', '(0,0)')") == [None, REJECTED, None, REJECTED]


@pytest.mark.parametrize("level", LEVELS[1:])
def test_truncate_on_an_old_snapshot(site, level):
    owner = site.enforce(FAMILY + "DELETE FROM child", HAS_PARENT)
    early = site.session("keeper")
    early.run(f"BEGIN ISOLATION LEVEL {level}; SELECT")
    owner.run("INSERT INTO parent VALUES (7); INSERT INTO child VALUES (7, 7)")
    assert early.attempt("TRUNCATE parent; COMMIT").pgcode == SERIALIZATION_FAILURE
    early.run("ROLLBACK")
    early.accepts(f"BEGIN ISOLATION LEVEL {level}; TRUNCATE parent, child; COMMIT")


def test_a_rewrite_cannot_hide_a_row_with_no_key(site):
    owner = site.enforce("CREATE TABLE t (a int); INSERT INTO t VALUES (5), (6); DELETE FROM t WHERE a = 5",
                         "SELECT a FROM t WHERE a < 0")
    error = owner.attempt("INSERT INTO t VALUES (-1); SET CONSTRAINTS ALL IMMEDIATE; ALTER TABLE t ADD id serial")
    assert error.pgcode == "55006"


def test_a_wide_key_and_a_column_named_like_a_variable(site):
    key = ", ".join(f"k{n}" for n in range(32))
    site.enforce(f"""CREATE TABLE parent ({key.replace(",", " int DEFAULT 1,")} int, tg_relid oid, PRIMARY KEY ({key}));
                     INSERT INTO parent (k31) VALUES (1);
                     CREATE TABLE child (parent int); INSERT INTO child VALUES (1)""",
                 "SELECT FROM child WHERE NOT EXISTS (SELECT FROM parent WHERE k31 = child.parent)")
    assert site.agree("TRUNCATE parent", "UPDATE parent SET k0 = 2") == [REJECTED, None]


def test_no_rule_is_judged_ahead_of_a_later_write(site):
    site.exporter.run("CREATE TABLE t (a int)")
    site.exporter.declare("other", "SELECT FROM t WHERE a > 100")
    site.owner.run("CREATE TABLE t (a int)")
    owner = site.enforce("SELECT", "SELECT FROM t WHERE a < 0")
    story = "INSERT INTO t VALUES (1), (2); " + "SET CONSTRAINTS ALL IMMEDIATE; " * 2 + "SET CONSTRAINTS ALL DEFERRED; "
    owner.accepts(story + "UPDATE t SET a = 3")
    owner.rejects(story + "UPDATE t SET a = -3")
