"""measure and offenders count the pairs of a self-join without listing them, and get what a listing would."""

import collections
import random

import pytest

from production.session import NOT_ALLOWED, PATIENCE_SECONDS

TYPES = """
    CREATE EXTENSION citext; CREATE TYPE mood AS ENUM ('sad', 'fine'); CREATE DOMAIN feeling AS mood;
    CREATE TYPE couple AS (x int, y int);
    CREATE COLLATION blind (provider = icu, locale = 'und-u-ks-level2', deterministic = false)"""
WORDS = ["a", "A", "b", "B"]
FLOATS = ["NaN", "0", "-0", "0.1", "Infinity"]
COLUMNS = {
    "i": ("int", [0, 1, 2]), "j": ("int", [0, 1, 2, 3]), "big": ("bigint", [1, 2, 2 ** 40]),
    "n": ("numeric", ["1.0", "1.00", "2", "NaN"]), "f": ("float8", FLOATS), "r": ("float4", FLOATS),
    "s": ("text", WORDS), "v": ("varchar(3)", WORDS), "icu": ('text COLLATE "und-x-icu"', WORDS),
    "nd": ("text COLLATE blind", WORDS), "ci": ("citext", WORDS), "pad": ("bpchar", ["a", "a ", "b"]),
    "e": ("feeling", ["sad", "fine"]), "c": ("couple", ["(,)", "(1,)", "(1,2)"]),
    "list": ("int[]", ["{}", "{NULL}", "{1}"]), "d": ("date", ["2020-01-01", "2020-01-02"]),
    "ts": ("timestamp", ["2020-01-01", "2020-01-01 12:00"]),
}
# The operands of one list can be compared with each other.
OPERANDS = [
    ["@.id"], ["@.id", "@.i"], ["@.i", "@.j", "@.big"], ["@.i + @.j", "@.j % 2", "coalesce(@.i, 0)"], ["@.n", "@.i"],
    ["@.f", "@.r"], ["@.s", "@.v", "@.icu", "lower(@.s)"], ["@.nd", "@.s"], ['(@.s COLLATE "C")', "@.icu"],
    ["@.ci"], ["@.pad"], ["@.e::mood"], ["@.c"], ["@.list"], ["@.d", "@.ts"],
]
EQUAL = ["{} = {}", "{} = {}", "{} IS NOT DISTINCT FROM {}", "NOT ({} <> {})",
         "({0} = {1} OR {0} IS NULL AND {1} IS NULL)"]
UNEQUAL = ["{} <> {}", "{} IS DISTINCT FROM {}", "NOT ({} = {})"]
ORDER = ["{} < {}", "{} <= {}", "{} > {}", "{} >= {}", "NOT ({} < {})", "NOT ({} >= {})"]
FILTERS = ["@.i > 0", "@.j IS NOT NULL", "(@.s = 'a' OR @.i = 1)", "@.s NOT LIKE 'b%'", "@.j <> 0 AND 6 / @.j > 2",
           "@.j IN (SELECT i FROM t)", "@.j >= (SELECT min(i) + 1 FROM t)"]
LAYOUTS = {
    "plain": "CREATE TABLE t (id int PRIMARY KEY, {})",
    "partitioned": """CREATE TABLE t (id int, {}) PARTITION BY RANGE (id);
                      CREATE TABLE low PARTITION OF t FOR VALUES FROM (0) TO (15);
                      CREATE TABLE high PARTITION OF t DEFAULT""",
    "inherited": "CREATE TABLE t (id int PRIMARY KEY, {}); CREATE TABLE child () INHERITS (t)",
}
SPELLINGS = [
    "SELECT a.id FROM {0} a, {0} b WHERE {1}",
    "SELECT DISTINCT a.i FROM {0} a, {0} b WHERE {1}",
    "SELECT a.id FROM {0} a JOIN {0} b ON {1} LIMIT 7",
    "CHECK (NOT EXISTS (SELECT b.id FROM {0} a JOIN {0} b ON {1} ORDER BY a.id))",
    "CHECK (NOT EXISTS (SELECT DISTINCT b.j FROM {0} a JOIN {0} b ON {1}))",
]
ROWS = 30


def fill(admin, rng, layout):
    admin.run(TYPES)
    admin.run(LAYOUTS[layout].format(", ".join(f"{name} {kind}" for name, (kind, _) in COLUMNS.items())))
    for key in range(ROWS):
        row = [key] + [None if rng.random() < 0.2 else rng.choice(values) for _, values in COLUMNS.values()]
        admin.run(f"INSERT INTO {'child' if layout == 'inherited' and key % 2 else 't'} VALUES %s", [tuple(row)])


def random_condition(rng):
    def comparison(forms):
        operands = rng.choice(OPERANDS)
        one = rng.choice(operands)
        other = one if rng.random() < 0.7 else rng.choice(operands)
        first, second = rng.sample("ab", 2)
        return rng.choice(forms).format(one.replace("@", first), other.replace("@", second))

    parts = [comparison(EQUAL) for _ in range(rng.choice([0, 1, 1, 1, 2]))]
    parts += [comparison(UNEQUAL) for _ in range(rng.choice([0, 0, 1, 1, 2, 3]))]
    parts += [comparison(ORDER) for _ in range(rng.choice([0, 0, 0, 1, 1, 1, 1, 2]))]
    parts += [rng.choice(FILTERS).replace("@", rng.choice("ab")) for _ in range(rng.choice([0, 0, 1, 2]))]
    rng.shuffle(parts)
    return " AND ".join(parts) or "true"


def pairs_of(admin, condition, table="t"):
    return admin.rows(f"SELECT a.id, b.id FROM {table} a, {table} b WHERE {condition}")


def tally(violations):
    return collections.Counter(key for violation in violations for key in set(violation))


def offenders(session, name="rule"):
    rows = session.rows("""SELECT ("row" ->> 'id')::int, violations FROM icsimp.offenders(%s)""", [name])
    assert len(rows) == len(dict(rows))
    return dict(rows)


def measure(session):
    [row] = session.rows("SELECT violations, rows_involved FROM icsimp.measure('rule')")
    return row


def check(admin, definition, violations):
    admin.declare("rule", definition)
    expected = tally(violations)
    assert measure(admin) == (admin.value("SELECT count(*) FROM rule"), len(expected)), definition
    assert offenders(admin) == expected, definition
    admin.run("SELECT icsimp.drop_constraint('rule')")


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize("layout", LAYOUTS)
def test_random_rules_agree_with_a_listing(admin, layout, seed):
    rng = random.Random(f"{layout} {seed}")
    fill(admin, rng, layout)
    for _ in range(40):
        condition = random_condition(rng)
        table = rng.choice(["t", "ONLY t"]) if layout == "inherited" else "t"
        pairs = pairs_of(admin, condition, table)
        check(admin, SPELLINGS[0].format(table, condition), pairs)
        check(admin, rng.choice(SPELLINGS[1:]).format(table, condition), pairs)
        check(admin, f"SELECT FROM {table} a WHERE EXISTS (SELECT FROM {table} b WHERE {condition})",
              {pair[:1] for pair in pairs})


def test_the_parts_of_a_rule_and_several_rules_add_up(admin):
    rng = random.Random(1)
    fill(admin, rng, "partitioned")
    lone = admin.rows("SELECT id FROM t WHERE i = 1")
    admin.declare("other", "SELECT FROM t a, t b WHERE a.j = b.j")
    others = pairs_of(admin, "a.j = b.j")
    for _ in range(10):
        conditions = [random_condition(rng), random_condition(rng)]
        parts = [f"SELECT a.id FROM t a, t b WHERE {condition}" for condition in conditions]
        parts.append("SELECT id FROM t WHERE i = 1")
        violations = pairs_of(admin, conditions[0]) + pairs_of(admin, conditions[1]) + lone
        check(admin, " UNION ".join(parts), violations)
        check(admin, f"CHECK ({' AND '.join(f'NOT EXISTS ({part})' for part in parts)})", violations)
        admin.declare("rule", " UNION ALL ".join(parts), replace=True)
        assert offenders(admin, None) == tally(violations + others)
        assert admin.rows("SELECT violations, rows_involved FROM icsimp.measure() WHERE name IS NULL") == [
            (len(violations + others), len(tally(violations + others)))]
        admin.run("SELECT icsimp.drop_constraint('rule')")


@pytest.mark.parametrize("layout", LAYOUTS)
def test_a_row_that_joins_a_group_involves_all_its_rows(admin, layout):
    rng = random.Random(layout)
    fill(admin, rng, layout)
    for _ in range(25):
        grouping = rng.choice(["i AS k FROM t GROUP BY i HAVING count(*) > 6", "min(j) AS k FROM t",
                               "j AS k FROM t WHERE id > 9 GROUP BY j, s", "i AS k FROM t GROUP BY ROLLUP (i)",
                               "x.i AS k FROM t x JOIN t y USING (id) GROUP BY k ORDER BY k LIMIT 2"])
        join = rng.choice(["JOIN", "LEFT JOIN", "RIGHT JOIN", "FULL JOIN"])
        rest = f"g ON g.k = a.{rng.choice('ij')} WHERE {rng.choice(['a.i IS NULL', 'a.id > 9', 'g.k > 0'])}"
        listing = admin.rows(f"SELECT a.id, g.ids FROM t a {join} (SELECT array_agg(id) AS ids, {grouping}) {rest}")
        check(admin, f"SELECT FROM t a {join} (SELECT {grouping}) {rest}",
              [{key, *(members or [])} - {None} for key, members in listing])


@pytest.mark.parametrize("shown", ["generate_series(1, a.id % 3)", "count(*)", "DISTINCT ON (a.i) a.id"])
def test_a_select_list_that_changes_the_rows_of_the_view_still_does(admin, shown):
    fill(admin, random.Random(2), "plain")
    condition = "a.i = b.i AND a.id < b.id"
    pairs = pairs_of(admin, condition)
    violations = [sum(pairs, ())] if shown == "count(*)" else pairs
    having = " HAVING count(*) > 1" if shown == "count(*)" else ""
    check(admin, f"SELECT {shown} FROM t a, t b WHERE {condition}{having}", violations)


def test_a_key_may_have_a_finer_collation_than_its_column(admin):
    admin.run(f"""{TYPES}; CREATE TABLE t (id int, s text, nd text COLLATE blind);
                  INSERT INTO t SELECT g, w, w FROM generate_series(1, 200) g, substr('aA', 1 + g % 2, 1) w;
                  ANALYZE t""")
    condition = 'a.s COLLATE "C" = b.nd AND a.id < b.id'
    check(admin, f"SELECT FROM t a, t b WHERE {condition}", pairs_of(admin, condition))


def test_a_condition_still_guards_a_key(admin):
    admin.run("""CREATE TABLE t (id int, kind text, v text);
                 INSERT INTO t VALUES (1, 'n', '1'), (2, 'n', '01'), (3, 's', 'one')""")
    check(admin, "SELECT FROM t a, t b WHERE a.kind = 'n' AND b.kind = 'n' AND a.v::int = b.v::int AND a.id < b.id",
          [(1, 2)])


def test_an_error_is_raised_only_where_the_join_meets_it(admin):
    admin.run("CREATE TABLE t (id int, k int, v int); INSERT INTO t VALUES (1, 1, 1), (2, 1, 2), (3, NULL, 0)")
    definition = "SELECT FROM t a, t b WHERE a.k = b.k AND 6 / a.v < 6 / b.v"
    check(admin, definition, [(2, 1)])
    admin.run("UPDATE t SET k = 2 WHERE id = 3")
    admin.declare("rule", definition)
    for function in ("measure", "offenders"):
        admin.fails(f"SELECT icsimp.{function}('rule')", "22012")


def test_privileges_and_row_security_hold(keeper, clerk):
    keeper.run("CREATE TABLE t (id int, k int); INSERT INTO t VALUES (1, 1), (2, 1), (3, 1), (4, 2)")
    keeper.declare("rule", "SELECT DISTINCT a.k FROM t a, t b WHERE a.k = b.k AND a.id < b.id")
    keeper.run("GRANT SELECT ON t TO clerk")
    assert (measure(keeper), measure(clerk)) == ((1, 3), (3, 3))
    keeper.declare("rule", "SELECT a.k FROM t a, t b WHERE a.k = b.k AND a.id < b.id", replace=True)
    keeper.run("GRANT SELECT ON rule TO clerk")
    assert measure(clerk) == (3, 3)
    keeper.run("REVOKE SELECT ON t FROM keeper")
    clerk.fails("SELECT icsimp.measure('rule')", NOT_ALLOWED)
    keeper.run("GRANT SELECT ON t TO keeper")
    for change in ("REVOKE SELECT ON t FROM clerk",
                   "GRANT SELECT ON t TO clerk; ALTER TABLE t ENABLE ROW LEVEL SECURITY"):
        keeper.run(change)
        for function in ("measure", "offenders"):
            clerk.fails(f"SELECT icsimp.{function}('rule')", NOT_ALLOWED)


CROWD = 60_000
PAIRS = CROWD * (CROWD - 1) // 2
SPLIT = CROWD * CROWD // 4
DUPLICATES = "SELECT a.id FROM t a JOIN t b ON a.k = b.k AND a.id < b.id"
# The violations, the rows involved, and the violations of the worst row.
CROWDED = {
    DUPLICATES: (PAIRS, CROWD, CROWD - 1),
    "SELECT FROM t a, t b WHERE a.k % 7 = b.k % 7 AND a.id <= b.id": (PAIRS + CROWD, CROWD, CROWD),
    "SELECT FROM t a, t b WHERE a.gap IS NOT DISTINCT FROM b.gap AND a.id <> b.id": (2 * PAIRS, CROWD, 2 * CROWD - 2),
    "<- t(I, K, V, _), t(J, K, W, _), V <> W, I < J": (SPLIT, CROWD, CROWD // 2),
    f"CHECK (NOT EXISTS ({DUPLICATES}) AND NOT EXISTS (SELECT FROM t WHERE id = 1))": (PAIRS + 1, CROWD, CROWD),
    "t1&t2&EQ(t1.k,t2.k)&IQ(t1.v,t2.v)": (2 * SPLIT, CROWD, CROWD),
    "SELECT k FROM t GROUP BY k HAVING count(*) > 1": (1, CROWD, 1),
    "SELECT FROM t a WHERE EXISTS (SELECT FROM t b WHERE a.k = b.k AND a.v < b.v)": (CROWD // 2, CROWD // 2, 1),
    "SELECT FROM t JOIN (SELECT k FROM t GROUP BY k HAVING count(*) > 1) g USING (k)": (CROWD, CROWD, CROWD),
    "SELECT FROM t a, t b WHERE a.k = b.v AND a.id <> b.id": (CROWD // 2 * (CROWD - 1), CROWD, 3 * CROWD // 2 - 2),
    "SELECT FROM t a, t b WHERE a.v::text::citext IS DISTINCT FROM b.v::text::citext": (2 * SPLIT, CROWD, CROWD),
}


@pytest.mark.parametrize("definition", CROWDED)
def test_billions_of_pairs_are_not_listed(session, definition):
    admin = session(statement_timeout=f"{PATIENCE_SECONDS}s")
    admin.run(f"""CREATE EXTENSION citext; CREATE TABLE t (id int PRIMARY KEY, k int, v int, gap int);
                  INSERT INTO t SELECT g, 0, g % 2 FROM generate_series(1, {CROWD}) g""")
    if definition.startswith("t1&"):
        admin.run("SELECT icsimp.import_denials('t', %s)", [definition])
    else:
        admin.declare("t_dc_1", definition)
    assert admin.rows("""SELECT violations, rows_involved, (SELECT max(violations) FROM icsimp.offenders('t_dc_1'))
                         FROM icsimp.measure('t_dc_1')""") == [CROWDED[definition]]
