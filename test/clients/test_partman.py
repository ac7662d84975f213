"""pg_partman makes partitions, and moves rows out of the default one, under rules that some of those rows violate."""

import contextlib

import pytest

from production.session import Session

TABLES = """
    CREATE SCHEMA partman; CREATE EXTENSION pg_partman SCHEMA partman;
    CREATE TABLE visit (id int NOT NULL, at timestamptz NOT NULL, token text) PARTITION BY RANGE (at);
    CREATE INDEX ON visit (token); CREATE INDEX ON visit (id);
    CREATE TABLE remark (visit int);
"""
ROWS = """
    INSERT INTO visit SELECT g, now() - (20 + g % 3) * interval '1 day', 't' || g FROM generate_series(1, 30) g;
    INSERT INTO visit VALUES (31, now() - interval '20 days', 't1');
    INSERT INTO remark VALUES (1), (2), (99);
"""
RULES = {"one_token": "SELECT token FROM visit GROUP BY token HAVING count(*) > 1",
         "has_visit": "SELECT r.visit FROM remark r WHERE NOT EXISTS (SELECT FROM visit v WHERE v.id = r.visit)"}
MOVE_ONE_DAY = "SELECT partman.partition_data_time('public.visit')"
MOVE_ALL = "CALL partman.partition_data_proc('public.visit', p_wait => 0, p_quiet => true)"
LEFT = "SELECT count(*) FROM visit_default"


@pytest.fixture
def admin(db):
    with contextlib.closing(Session.open(db.cluster, db.name)) as session:
        session.run(TABLES)
        is_old = session.value("SELECT extversion < '5' FROM pg_extension WHERE extname = 'pg_partman'")
        kind = "'native', 'daily'" if is_old else "'1 day'"
        session.run(f"SELECT partman.create_parent('public.visit', 'at', {kind}); {ROWS}")
        yield session


def declare(admin, timing, **options):
    for name, rule in RULES.items():
        admin.declare(name, rule, timing, **options)


def assert_moved_and_enforced(admin):
    assert admin.rows(f"SELECT ({LEFT}), count(*) FROM visit") == [(0, 31)]
    assert admin.rows("SELECT violations FROM icsimp.measure() WHERE name IS NOT NULL") == [(1,), (1,)]
    admin.rejects("INSERT INTO visit VALUES (40, now() - interval '21 days', 't2')", "one_token")
    admin.rejects("DELETE FROM visit WHERE id = 1", "has_visit")


def test_a_move_is_two_changes_unless_the_rules_are_deferred(admin):
    declare(admin, "statement")
    admin.rejects(MOVE_ALL)
    assert admin.value("SELECT count(*) FROM visit") == 31

    admin.run("SELECT icsimp.alter_constraint(name::text, timing => 'deferred') FROM icsimp.constraints")
    admin.run(MOVE_ALL)
    admin.run("SELECT icsimp.alter_constraint(name::text, timing => 'statement') FROM icsimp.constraints")
    assert_moved_and_enforced(admin)


@pytest.mark.parametrize("summarize", [False, True])
def test_deferrable_rules_are_deferred_for_each_batch(admin, summarize):
    declare(admin, "deferrable", summarize=summarize)
    for _ in range(3):
        admin.run(f"BEGIN; SET CONSTRAINTS ALL DEFERRED; {MOVE_ONE_DAY}; COMMIT")
    assert_moved_and_enforced(admin)


def test_a_violation_cannot_hide_in_a_move(admin):
    declare(admin, "deferred")
    admin.run(f"BEGIN; {MOVE_ONE_DAY}; INSERT INTO visit VALUES (40, now(), 't2'); {MOVE_ONE_DAY}")
    admin.rejects("COMMIT", "one_token")
    assert admin.value(LEFT) == 31


def test_maintenance_makes_partitions_that_are_checked(admin):
    declare(admin, "statement")
    admin.run("""INSERT INTO visit VALUES (40, now(), 'today'); UPDATE partman.part_config SET premake = 9;
                 SELECT partman.run_maintenance()""")
    admin.rejects("INSERT INTO visit VALUES (41, now() + interval '8 days', 't2')", "one_token")
    admin.accepts("INSERT INTO visit VALUES (41, now() + interval '8 days', 'later')")
    assert admin.value(LEFT) == 31
