"""The tables that all scaling tests share, at any size, and a way to count what a write reads.

Ids run from -size/2 to size/2. So the rows near 0, which the tests write, look the same at every size, and lie in the
middle of each table and index, where no scan finds them early.

    dept  0, 2, 4...  active, with a budget of 150; odd ones are inactive and empty
    emp   0 to 3      in dept 0, paid 10 to 40, hired on days 0 to 30; 0 and 1 lead; each is the next one's boss
          4 to 7      the same in dept 2, and so on
    task  0 and 1     of emp 0, 2 and 3 of emp 2, and so on; 5 hours each, in that emp's dept
    edge              0>1, 1>2, 2>3 and 0>2; the same from 4 to 7, and so on
    post  0 and 1     carry tags 0 and 2, 2 and 3 carry tags 2 and 4, and so on; odd tags are unused
"""

import tomllib
from pathlib import Path

import psycopg2.errors

TABLES = """
CREATE TABLE dept (id int DEFAULT 9000000, budget int DEFAULT 150, active bool DEFAULT false, email text, note int);
CREATE TABLE emp (id int DEFAULT 9000000, dept int, boss int, pay int DEFAULT 45, role text DEFAULT 'staff',
                  hired int DEFAULT 40, email text, note int);
CREATE TABLE task (id int DEFAULT 9000000, emp int, dept int, hours int DEFAULT 1);
CREATE TABLE edge (src int, dst int);
CREATE TABLE tag (id int DEFAULT 9000000, name text, label jsonb);
CREATE TABLE post (id int DEFAULT 9000000, tags int[], attributes jsonb, labels jsonb);

CREATE VIEW ids AS SELECT generate_series(-{size} / 2, {size} / 2 - 1) AS i;
INSERT INTO dept SELECT i, 150, i & 1 = 0 AND abs(i) < {size} / 4, 'd' || i FROM ids;
INSERT INTO emp SELECT i, (i >> 2) * 2, CASE WHEN i & 3 > 0 THEN i - 1 END, 10 + (i & 3) * 10,
                       CASE WHEN i & 3 < 2 THEN 'lead' ELSE 'staff' END, (i & 3) * 10, 'e' || i FROM ids;
INSERT INTO task SELECT i, i & -2, (i >> 2) * 2, 5 FROM ids;
INSERT INTO edge SELECT CASE WHEN i & 3 < 3 THEN i ELSE i - 3 END, CASE WHEN i & 3 < 3 THEN i + 1 ELSE i - 1 END
    FROM ids;
INSERT INTO tag SELECT i, i::text, to_jsonb(i) FROM ids;
INSERT INTO post SELECT i, ARRAY[a, a + 2], jsonb_build_object(a, 1, a + 2, 1), jsonb_build_array(a, a + 2)
    FROM (SELECT i, i & -2 AS a FROM ids) numbered;

ALTER TABLE dept ADD PRIMARY KEY (id);
ALTER TABLE emp ADD PRIMARY KEY (id);
ALTER TABLE task ADD PRIMARY KEY (id);
ALTER TABLE edge ADD PRIMARY KEY (src, dst);
ALTER TABLE tag ADD PRIMARY KEY (id);
ALTER TABLE post ADD PRIMARY KEY (id);

CREATE VIEW placed AS SELECT e.id, e.pay, d.budget FROM emp e JOIN dept d ON d.id = e.dept;
CREATE VIEW payroll AS SELECT dept, sum(pay) AS total FROM emp GROUP BY dept;
CREATE RECURSIVE VIEW reachable (a, b) AS
    SELECT src, dst FROM edge UNION SELECT r.a, e.dst FROM reachable r JOIN edge e ON e.src = r.b;
"""

OBVIOUS_INDEXES = """
CREATE INDEX ON dept (email);
CREATE INDEX ON emp (dept);
CREATE INDEX ON emp (boss);
CREATE INDEX ON emp (lower(email));
CREATE INDEX ON task (emp);
CREATE INDEX ON task (dept);
CREATE INDEX ON edge (dst);
CREATE INDEX ON tag (name);
CREATE INDEX ON tag (label);
CREATE INDEX ON post USING gin (tags);
CREATE INDEX ON post USING gin (attributes);
CREATE INDEX ON post USING gin (labels);
"""

CONSTRUCTS = {name: construct for file in sorted(Path(__file__).parent.glob("*.toml"))
              for name, construct in tomllib.loads(file.read_text()).items()}

# The server's statistics for the open transaction. EXPLAIN (BUFFERS) would miss the check, which follows the executor.
IN_SCHEMA = "FROM pg_class WHERE relnamespace = current_schema::regnamespace"
BUFFERS = f"SELECT sum(pg_stat_get_xact_blocks_fetched(oid)) {IN_SCHEMA}"
ROWS_READ = f"SELECT sum(pg_stat_get_xact_tuples_returned(oid)) {IN_SCHEMA}"  # From tables and from indexes.


def load(db, size, indexes=OBVIOUS_INDEXES):
    db.execute(TABLES.format(size=size) + indexes)
    db.execute("VACUUM (FREEZE, ANALYZE) dept, emp, task, edge, tag, post")


def writes(construct):
    """Each write, and whether it must be accepted."""
    return [(write, verdict == "ok") for verdict in ("ok", "no") for write in construct[verdict]]


def cost(db, counter, write, accepted=True):
    """How far a write and its check advance `counter`. The verdict must be as given; the write is rolled back."""
    db.execute("BEGIN")
    try:
        before = db.value(counter)
        db.execute("SAVEPOINT attempt")
        try:
            assert db.execute(write).rowcount > 0, f"found no row: {write}"
            db.execute("SET CONSTRAINTS ALL IMMEDIATE")
            assert accepted, f"accepted: {write}"
        except psycopg2.errors.CheckViolation:
            assert not accepted, f"rejected: {write}"
            db.execute("ROLLBACK TO attempt")
        return int(db.value(counter) - before)
    finally:
        db.execute("ROLLBACK")


def scans(db, write, accepted=True):
    """Whether a write reads far more than its neighbourhood, which is a few dozen rows."""
    return cost(db, ROWS_READ, write, accepted) > 2_000


def warm_cost(db, counter, write, accepted=True):
    """Without the planner's own reads, which the first run makes."""
    cost(db, counter, write, accepted)
    return cost(db, counter, write, accepted)
