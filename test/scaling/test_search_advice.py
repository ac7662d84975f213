"""Following missing_indexes() makes tests cheap that search by overlap, containment, distance or an expression."""

import pytest

import company

DAYS = "'2030-01-01'::timestamptz + g * interval '1 day'"
PAIRS = "SELECT a.id FROM t a JOIN t b ON a.id < b.id AND "
BOX = "ST_MakeEnvelope(2 * g, 0, 2 * g + 1, 1) AS s"
# The columns of row g, a rule, and an index that is there already. Row 500 clashes with itself, and row -5 with none.
CASES = {
    "range": ("int4range(2 * g, 2 * g + 1) AS s", PAIRS + "a.s && b.s", ""),
    "two ends": ("2 * g AS lo, 2 * g + 1 AS hi", PAIRS + "int4range(a.lo, a.hi) && int4range(b.lo, b.hi)", ""),
    "two ends under a guard": ("2 * g AS lo, 2 * g + 1 AS hi", PAIRS + "a.lo <= a.hi AND b.lo <= b.hi AND "
                               "int4range(a.lo, a.hi) && int4range(b.lo, b.hi)", ""),
    "range in a large group": ("g % 3 AS k, int4range(2 * g, 2 * g + 1) AS s", PAIRS + "a.k = b.k AND a.s && b.s", "k"),
    "value in a range": ("2 * g AS n, int4range(2 * g, 2 * g + 1) AS s", PAIRS + "a.n <@ b.s", ""),
    "network": ("set_masklen('10.0.0.0'::inet + 256 * g, 24) AS s", PAIRS + "a.s && b.s", ""),
    "geometry": (BOX, PAIRS + "ST_Intersects(a.s, b.s)", ""),
    "box": (BOX, PAIRS + "a.s && b.s", ""),
    "distance": ("ST_MakePoint(g / 200.0, 0)::geography AS s", PAIRS + "ST_DWithin(a.s, b.s, 10)", ""),
    "array": ("ARRAY[g] AS s", PAIRS + "a.s && b.s", ""),
    "array in a large group": ("g % 3 AS k, ARRAY[g] AS s", PAIRS + "a.k = b.k AND a.s && b.s", "k"),
    "jsonb": ("jsonb_build_object('k', g) AS s",
              "SELECT id FROM t n WHERE id > 90000 AND EXISTS (SELECT FROM old WHERE old.s @> n.s)", ""),
    "cast": ("jsonb_build_object('k', g) AS s", PAIRS + "(a.s ->> 'k')::int = (b.s ->> 'k')::int", ""),
    **{f"day as {day}": (f"1 AS k, {DAYS} AS at", f"SELECT k FROM t GROUP BY k, {day} HAVING count(*) > 1", index)
       for day, index in [("(at AT TIME ZONE 'UTC')::date", "k, at"), ("at::date", "k"),
                          ("date_trunc('day', at)", "")]},
    "day alone": (f"{DAYS} AS at", PAIRS + "a.at::date = b.at::date", ""),
}
ADVICE = "SELECT statement FROM icsimp.missing_indexes()"


@pytest.mark.parametrize("name", CASES)
def test_following_the_advice_makes_a_write_cheap(db, name):
    columns, rule, index = CASES[name]
    if "ST_" in columns:
        db.execute("CREATE EXTENSION postgis")
    db.execute(f"""CREATE TABLE t AS SELECT g AS id, {columns} FROM generate_series(1, 10000) g;
                   CREATE TABLE old AS TABLE t; ALTER TABLE t ADD PRIMARY KEY (id);
                   {index and f"CREATE INDEX ON t ({index});"} ANALYZE t, old""")
    db.execute("SELECT icsimp.add_constraint('rule', %s)", [rule])
    good, bad = (f"INSERT INTO t SELECT 99999, {columns} FROM (VALUES ({g})) v(g)" for g in (-5, 500))
    if "large group" in name:
        good = good.replace("(-5)", "(20000)")
    assert company.scans(db, good)
    for statement, in db.rows(ADVICE):
        db.execute(statement)
    assert db.rows(ADVICE) == []
    assert company.warm_cost(db, company.ROWS_READ, good) < 50
    assert company.warm_cost(db, company.ROWS_READ, bad, accepted=False) < 200


def test_a_small_group_needs_no_gist_index(db):
    db.execute("""CREATE TABLE t AS SELECT g AS id, g / 5 AS k, int4range(g, g + 1) AS s
                  FROM generate_series(1, 10000) g; ANALYZE t""")
    db.execute("SELECT icsimp.add_constraint('rule', %s)", [PAIRS + "a.k = b.k AND a.s && b.s"])
    assert db.rows(ADVICE) == [("CREATE INDEX ON public.t (k)",)]


@pytest.mark.parametrize("zone", ["Pacific/Apia", "America/Sao_Paulo"])
@pytest.mark.parametrize("period", ["at::date", "date_trunc('day', at)", "date_trunc('week', at)",
                                    "date_trunc('month', at)", "date_trunc('year', at)"])
def test_bounds_on_a_period_miss_none_of_its_rows(db, zone, period):
    """Each pair is a period's first and last hour, across changes of the clocks and at the ends of time."""
    db.execute(f"SET timezone = '{zone}'; SET icsimp.post_test = simplified; CREATE TABLE t (id int, at timestamptz)")
    db.execute("SELECT icsimp.add_constraint('rule', %s)", [f"SELECT 1 FROM t GROUP BY {period} HAVING count(*) > 1"])
    pairs = db.rows(f"""SELECT min(at)::text, max(at)::text
                        FROM generate_series('2011-10-14'::timestamptz, '2012-03-02', '1 hour') at GROUP BY {period}""")
    pairs += [(end, end) for end in ("infinity", "-infinity", "4700-01-05 BC", "294276-12-30")]
    for first, last in pairs:
        db.execute("BEGIN; INSERT INTO t VALUES (1, %s)", [first])
        with pytest.raises(Exception, match="new violation"):
            db.execute("INSERT INTO t VALUES (2, %s)", [last])
        db.execute("ROLLBACK")


@pytest.mark.parametrize("kind, value, span", [
    ("int4", "-2147483648", "(,0)"), ("int8", "9223372036854775807", "(0,)"), ("num", "NaN", "(,)"),
    ("num", "1.5", "[1.5,1.5]"), ("date", "infinity", "[2030-01-01,)"), ("tstz", "-infinity", "(,2030-01-01)")])
def test_bounds_on_a_range_miss_none_of_its_values(db, kind, value, span):
    member = {"num": "numeric", "tstz": "timestamptz"}.get(kind, kind)
    db.execute(f"CREATE TABLE t AS SELECT '{value}'::{member} AS v; CREATE TABLE closed (s {kind}range)")
    db.execute("SELECT icsimp.add_constraint('rule', 'SELECT v FROM t JOIN closed ON s @> v')")
    db.execute("SET icsimp.post_test = simplified; INSERT INTO closed VALUES ('empty'), (NULL)")
    with pytest.raises(Exception, match="new violation"):
        db.execute("INSERT INTO closed VALUES (%s)", [span])
