"""A backend's private memory stays bounded in a huge transaction, and flat over many small ones."""

import time
from pathlib import Path

import pytest

from production.schemas import HAS_PARENT, ONE_EMAIL, declare_family
from production.session import REJECTED

MB = 1024 * 1024


def private_memory(session):
    """Covers the C++ heap too, which pg_backend_memory_contexts does not see."""
    status = dict(line.split(":", 1) for line in Path(f"/proc/{session.pid}/status").read_text().splitlines())
    return sum(int(status[field].split()[0]) * 1024 for field in ("RssAnon", "VmSwap"))


def peak_memory(session, sql, sqlstate=None):
    pending, peak = session.start(sql), 0
    while not pending.done:
        peak = max(peak, private_memory(session))
        time.sleep(0.005)
    assert pending.sqlstate() == sqlstate
    print(f"{peak / MB:5.1f} MB  {sql}")
    return peak


# The quick twin has wide keys, so that keeping its rows in memory would break its limit too.
SIZES = [pytest.param(16_000, 1800, 24 * MB, id="quick"),
         pytest.param(10_000_000, 10, 64 * MB, id="ten million", marks=pytest.mark.slow)]
SHAPES = {
    "reference": HAS_PARENT,
    "duplicate": ONE_EMAIL.replace("account", "child").replace("email", "parent"),
    "aggregate": "SELECT parent FROM child GROUP BY parent HAVING count(*) > 1",
}


def create_wide_family(session, rows, width):
    session.run(f"""
        CREATE FUNCTION key(int) RETURNS text IMMUTABLE LANGUAGE sql AS $$ SELECT rpad($1::text, {width}, '.') $$;
        CREATE UNLOGGED TABLE parent (id text COLLATE "C");
        CREATE UNLOGGED TABLE child (id int, parent text COLLATE "C");
        INSERT INTO parent SELECT key(generate_series(1, {rows}));
        CREATE INDEX ON parent (id);
        CREATE INDEX ON child (parent)""")


@pytest.mark.parametrize("rows, width, limit", SIZES)
@pytest.mark.parametrize("shape, timing", [("reference", "statement"), ("reference", "row"),
                                           ("duplicate", "deferred"), ("aggregate", "deferrable")])
def test_huge_statement(admin, session, shape, timing, rows, width, limit):
    create_wide_family(admin, rows, width)
    admin.declare("the_rule", SHAPES[shape], timing)
    writer = session()
    writer.run("BEGIN")
    load = f"INSERT INTO child SELECT g, key(g) FROM (SELECT generate_series(1, {rows}) g) s"
    assert peak_memory(writer, load) < limit
    # Another commit means that this one has to be validated again.
    admin.run("INSERT INTO parent VALUES ('x'), ('y'); INSERT INTO child VALUES (0, 'x'); "
              "DELETE FROM parent WHERE id = 'y'")
    assert peak_memory(writer, "COMMIT") < limit


@pytest.mark.parametrize("rows, width, limit", SIZES)
def test_huge_changes_among_old_violations(admin, session, rows, width, limit):
    create_wide_family(admin, rows, width)
    admin.run(f"INSERT INTO child SELECT g, key(-g) FROM (SELECT generate_series(1, {rows}) g) s; ANALYZE")
    admin.declare("has_parent", HAS_PARENT)
    reload = "WITH gone AS (DELETE FROM child RETURNING *) INSERT INTO child SELECT * FROM gone"
    assert peak_memory(session(), reload) < limit
    assert peak_memory(session(), "TRUNCATE parent") < limit
    assert peak_memory(session(), "UPDATE child SET parent = parent || '!'", REJECTED) < limit


@pytest.mark.parametrize("rows, width, limit", [pytest.param(40_000, 900, 48 * MB, id="quick"), SIZES[1]])
@pytest.mark.parametrize("groups", [100, None])
def test_huge_statement_under_totals(admin, session, groups, rows, width, limit):
    create_wide_family(admin, 1, width)
    admin.declare("the_rule", "SELECT parent FROM child GROUP BY parent HAVING sum(id) < -1e15", summarize=True)
    load = f"INSERT INTO child SELECT -g, key(g % {groups or rows}) FROM (SELECT generate_series(1, {rows}) g) s"
    assert peak_memory(session(), load) < limit


def loop(count, body):
    return f"DO $$ BEGIN FOR n IN 1..{count} LOOP {body} END LOOP; END $$"


@pytest.mark.parametrize("rows, width, limit", SIZES)
@pytest.mark.parametrize("timing", ["statement", "deferred"])
def test_huge_transaction_of_small_statements(admin, session, timing, rows, width, limit):
    create_wide_family(admin, rows, width)
    admin.declare("has_parent", HAS_PARENT, timing)
    assert peak_memory(session(), loop(rows, "INSERT INTO child VALUES (n, key(n));")) < limit


WORKLOADS = {
    "commits": "INSERT INTO child VALUES (2, 2); COMMIT; DELETE FROM child WHERE id = 2; COMMIT;",
    "rollbacks": "INSERT INTO child VALUES (2, 2); ROLLBACK; DELETE FROM parent WHERE id = 3; ROLLBACK;",
    "rejections": """BEGIN INSERT INTO child VALUES (2, 7); SET CONSTRAINTS ALL IMMEDIATE;
                     EXCEPTION WHEN check_violation THEN NULL; END; COMMIT;""",
}


def growth(session, body, rounds, repeats):
    """Bytes gained over several rounds, once a first round has filled the caches."""
    sizes = []
    for _ in range(1 + rounds):
        session.run(loop(repeats, body))
        # Dead rows would make each round slower than the last.
        session.run("VACUUM parent, child")
        sizes.append(private_memory(session))
    print(f"{sizes[0] / MB:5.1f} MB, then {sizes[-1] / MB:.1f} MB")
    return sizes[-1] - sizes[0]


@pytest.mark.parametrize("rounds", [4, pytest.param(1000, id="a million", marks=pytest.mark.slow)])
@pytest.mark.parametrize("workload, timing", [("commits", "statement"), ("commits", "deferred"), ("rollbacks", "row")])
def test_memory_is_flat_over_many_transactions(admin, workload, timing, rounds):
    declare_family(admin, timing)
    assert growth(admin, WORKLOADS[workload], rounds, repeats=500) < MB / 2


@pytest.mark.parametrize("rounds", [3, pytest.param(200, marks=pytest.mark.slow)])
@pytest.mark.parametrize("timing", ["row", "statement", "deferred"])
def test_memory_is_flat_over_many_rejections(admin, timing, rounds):
    declare_family(admin, timing)
    assert growth(admin, WORKLOADS["rejections"], rounds, repeats=100) < MB / 2


@pytest.mark.parametrize("rounds", [3, pytest.param(100, marks=pytest.mark.slow)])
def test_memory_is_flat_over_many_recompilations(admin, rounds):
    declare_family(admin)
    body = "ALTER TABLE child ALTER note SET DEFAULT 'x';" + WORKLOADS["commits"]
    assert growth(admin, body, rounds, repeats=40) < MB / 2


def test_spilled_rows_leave_no_file_behind(admin):
    create_wide_family(admin, 2000, 800)
    admin.declare("has_parent", HAS_PARENT, "deferred")
    files = "SELECT count(*) FROM pg_ls_tmpdir()"
    for ending in "ROLLBACK", "COMMIT":
        admin.run("BEGIN; SAVEPOINT s; INSERT INTO child SELECT g, key(g) FROM generate_series(1, 2000) g; RELEASE s")
        assert admin.value(files) > 0
        admin.run(ending)
        assert admin.value(files) == 0
    assert admin.connection.notices == []


def test_copies_of_violations_are_freed_with_their_verdicts(admin, session):
    declare_family(admin)
    admin.run("TRUNCATE child; SET session_replication_role = replica;"
              "INSERT INTO child SELECT g, -g FROM generate_series(1, 2000) g")
    writer = session()
    truncates = """DO $$ BEGIN FOR n IN 1..{} LOOP
                       BEGIN INSERT INTO parent VALUES (1000); TRUNCATE parent; EXCEPTION WHEN no_data_found THEN END;
                   END LOOP; END $$"""
    writer.run("BEGIN;" + truncates.format(20))
    before = private_memory(writer)
    assert peak_memory(writer, truncates.format(200)) - before < 6 * MB
