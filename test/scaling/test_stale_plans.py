"""A scan is the best plan for an empty table. It must not outlive the table's growth, even if nobody runs ANALYZE."""

import pytest

import company

ROWS = 20_000
RULES = {
    "reference": "SELECT id FROM child c WHERE NOT EXISTS (SELECT FROM parent WHERE id = c.parent)",
    "join": "SELECT c.id FROM child c JOIN parent p ON p.id = c.parent WHERE c.id + p.id < 0",
    "group": "SELECT parent FROM child GROUP BY parent HAVING sum(id) < 0",
    "recursion": """
        WITH RECURSIVE up(a, b) AS (SELECT id, parent FROM child UNION SELECT a, parent FROM up JOIN child ON id = b)
        SELECT a FROM up WHERE a = b""",
}
GROW = f"""INSERT INTO parent SELECT generate_series(2, {ROWS});
           INSERT INTO child SELECT {ROWS} + i, i FROM generate_series(2, {ROWS}) i"""
WRITE = f"INSERT INTO child VALUES (1000000, {ROWS // 2})"


@pytest.fixture(params=RULES)
def tiny(db, request):
    """The connection has made its plans for tables that are known to be all but empty."""
    db.execute("""
        CREATE TABLE parent (id int PRIMARY KEY) WITH (autovacuum_enabled = off);
        CREATE TABLE child (id int PRIMARY KEY, parent int) WITH (autovacuum_enabled = off);
        CREATE INDEX ON child (parent);
        INSERT INTO parent VALUES (1)""")
    db.execute("VACUUM ANALYZE parent, child")
    db.execute("SET statement_timeout = '60s'")  # A quadratic load should fail the test, not hang it.
    db.execute("SELECT icsimp.add_constraint('rule', %s)", [RULES[request.param]])
    for number in range(10):
        db.execute("INSERT INTO child VALUES (%s, 1)", [2_000_000 + number])
    return db


def test_growth_by_this_connection(tiny):
    tiny.execute(GROW)
    assert not company.scans(tiny, WRITE)


def test_growth_by_another_connection(tiny):
    tiny.connect().cursor().execute(f"SET statement_timeout = '60s'; {GROW}")
    # Looking at the table's size for every write would itself be a cost, so a few may still scan.
    scans = [company.scans(tiny, WRITE) for _ in range(100)]
    assert not scans[-1]


def test_growth_row_by_row_within_one_transaction(tiny):
    rows = 10_000
    tiny.execute("BEGIN")
    before = tiny.value(company.ROWS_READ)
    tiny.execute(f"""DO $$ BEGIN FOR i IN 2..{rows} LOOP
                         INSERT INTO parent VALUES (i); INSERT INTO child VALUES ({ROWS} + i, i);
                     END LOOP; END $$""")
    assert tiny.value(company.ROWS_READ) - before < rows * rows / 2 / 10, "a tenth of a scan for each row"
