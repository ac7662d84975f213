"""Repairs by deletion, against brute force on random small databases."""

import random

import pytest

from repairs.worlds import EVERYTHING, FOREIGN_KEY, ORPHANS, TABLES, consistent_subsets, fill, violations

PROVEN = {
    "single row": "SELECT id FROM c WHERE a > b",
    "dependency": "SELECT x.id FROM c x JOIN c y ON x.a = y.a AND x.b <> y.b",
    "dependency with nulls": """SELECT x.id FROM c x, c y
                                WHERE x.a IS NOT DISTINCT FROM y.a AND x.b IS DISTINCT FROM y.b""",
    "dependency by group": "SELECT p FROM c GROUP BY p HAVING count(DISTINCT a) > 1",
    "two dependents": "SELECT x.id FROM c x JOIN c y USING (p) WHERE x.a <> y.a OR x.b <> y.b",
    "conditional dependency": "SELECT x.id FROM c x JOIN c y USING (a) WHERE x.p > 0 AND y.p > 0 AND x.b <> y.b",
    "lopsided dependency": "SELECT x.id FROM c x JOIN c y USING (a) WHERE x.p > 0 AND x.b <> y.b",
    "key": "SELECT x.id FROM p x JOIN p y ON x.a = y.a AND x.id < y.id",
    "key by exists": "SELECT id FROM c x WHERE EXISTS (SELECT FROM c y WHERE y.b = x.b AND y.id <> x.id)",
    "order": "SELECT x.id FROM c x, c y WHERE x.a < y.a AND x.b > y.b",
    "join": "SELECT c.id FROM c JOIN p ON p.id = c.p WHERE p.a <> c.a",
    "lookup": "SELECT id FROM c WHERE b < (SELECT b FROM p WHERE p.id = c.p)",
    "three rows": "SELECT x.id FROM c x, c y, p WHERE x.a = p.a AND y.b = p.b AND x.id < y.id",
    "union": "SELECT id FROM p WHERE a = b UNION SELECT c.id FROM c JOIN p USING (a, b)",
    "reference": "SELECT id FROM c WHERE NOT EXISTS (SELECT FROM p WHERE p.id = c.p)",
    "reference by outer join": "SELECT c.id FROM c LEFT JOIN p ON p.a = c.a WHERE p.id IS NULL",
    "reference by not in": "SELECT id FROM c WHERE b NOT IN (SELECT b FROM p)",
    "reference by except": "SELECT a FROM c EXCEPT SELECT a FROM p",
    "reference by count": "SELECT id FROM c WHERE (SELECT count(*) FROM p WHERE p.b = c.b) = 0",
    "dependency by its ends": "SELECT p FROM c GROUP BY p HAVING min(a) <> max(a)",
    "needs a child": "SELECT id FROM p WHERE NOT EXISTS (SELECT FROM c WHERE c.p = p.id AND c.a > 0)",
    "list of references": "SELECT id FROM c, unnest(ARRAY[a, b]) x WHERE NOT EXISTS (SELECT FROM p WHERE p.a = x)",
    "reference to itself": "SELECT id FROM c x WHERE a > 0 AND NOT EXISTS (SELECT FROM c y WHERE y.b = x.a)",
    "quota": "SELECT p FROM c GROUP BY p HAVING count(*) > 2",
    "quota of the parent": "SELECT id FROM p WHERE (SELECT count(*) FROM c WHERE c.p = p.id) > p.a",
    "quota by join": "SELECT p.id FROM p JOIN c ON c.p = p.id GROUP BY p.id, p.b HAVING count(*) > p.b",
    "quota by outer join": "SELECT p.id FROM p LEFT JOIN c ON c.p = p.id GROUP BY p.id, p.b HAVING count(c.id) > p.b",
    "quota by window": "SELECT * FROM (SELECT id, row_number() OVER (PARTITION BY a) n FROM c) w WHERE n > 1",
    "quota of the table": "SELECT 1 FROM c HAVING count(*) > 4",
    "at least two": "SELECT a FROM c GROUP BY a HAVING count(*) < 2",
    "at least one, counted": "SELECT id FROM p WHERE (SELECT count(*) FROM c WHERE c.p = p.id) < 1",
    "budget": "SELECT p FROM c GROUP BY p HAVING sum(a) > 2",
    "balance": "SELECT p FROM c GROUP BY p HAVING sum(a - b) < 0",
    "stored total": "SELECT id FROM p WHERE a <> (SELECT coalesce(sum(b), 0) FROM c WHERE c.p = p.id)",
}
SEARCHED = {
    "average": "SELECT p FROM c GROUP BY p HAVING avg(a) > 1",
    "spread": "SELECT p FROM c GROUP BY p HAVING max(a) - min(a) > 1",
    "three values": "SELECT p FROM c GROUP BY p HAVING count(DISTINCT b) > 2",
    "neighbours": "SELECT * FROM (SELECT id, a, lag(a) OVER (PARTITION BY p ORDER BY id) l FROM c) w WHERE a < l",
    "depth": """WITH RECURSIVE tree (id, depth) AS (
                    SELECT id, 1 FROM c WHERE a = 0
                    UNION ALL SELECT c.id, depth + 1 FROM tree JOIN c ON c.id = tree.id + 1 AND c.a > 0)
                SELECT * FROM tree WHERE depth > 2""",
    "division": """SELECT id FROM p WHERE NOT EXISTS (
                       SELECT FROM c x WHERE x.p = p.id AND NOT EXISTS (SELECT FROM c y WHERE y.a > x.a))""",
}


def check(admin, rules, rng, has_foreign_key, is_proven):
    rows = fill(admin, rng, with_orphans=not has_foreign_key)
    consistent = consistent_subsets(admin, [*rules, ORPHANS] if has_foreign_key else rules)
    fewest = len(EVERYTHING) - max(map(len, consistent))
    [(deletions, lower_bound)] = admin.rows("SELECT * FROM icsimp.distance()")
    gone = {key["id"] for (key,) in admin.rows("SELECT key FROM icsimp.repairs(method => 'delete')")}
    assert EVERYTHING - gone in consistent, (rules, rows)
    assert lower_bound <= fewest <= deletions == len(gone), (rules, rows)
    assert lower_bound == deletions or not is_proven, (rules, rows)
    admin.run(admin.value("SELECT icsimp.repair_script(method => 'delete')"))
    assert violations(admin) == 0
    assert {n for (n,) in admin.rows("SELECT id FROM p UNION ALL SELECT id FROM c")} == EVERYTHING - gone


@pytest.mark.parametrize("name", [*PROVEN, *SEARCHED])
def test_one_rule(admin, name):
    rule = {**PROVEN, **SEARCHED}[name]
    admin.run(TABLES)
    admin.declare("r", rule)
    for seed in range(6):
        check(admin, [rule], random.Random(seed), False, name in PROVEN)


@pytest.mark.parametrize("seed", range(40))
def test_several_rules_with_any_timing(admin, seed):
    rng = random.Random(seed)
    is_proven = seed % 4 > 0
    rules = rng.sample([*PROVEN.values()], 3 if is_proven else 2) + rng.sample([*SEARCHED.values()], not is_proven)
    action = rng.choice([None, "NO ACTION", "CASCADE", "RESTRICT"])
    admin.run(TABLES + (f"{FOREIGN_KEY} ON DELETE {action}" if action else ""))
    for number, rule in enumerate(rules):
        admin.declare(f"r{number}", rule, rng.choice(["statement", "statement", "deferred", "row"]))
    for _ in range(3):
        check(admin, rules, rng, action is not None, is_proven)


@pytest.mark.parametrize("seed", range(20))
def test_one_rule_is_repaired_without_harming_another(admin, seed):
    rng = random.Random(seed)
    admin.run(TABLES)
    for name, rule in zip(["chosen", "other"], rng.sample([*PROVEN.values(), *SEARCHED.values()], 2)):
        admin.declare(name, rule)
    for _ in range(3):
        fill(admin, rng)
        admin.accepts(admin.value("SELECT icsimp.repair_script('chosen', 'delete')"))
        assert admin.rows("SELECT * FROM chosen") == []


@pytest.mark.parametrize("obstacle, deletions", [
    ("", 1),
    ("SELECT icsimp.add_constraint('few', 'SELECT p FROM c WHERE p IS NOT NULL GROUP BY p HAVING count(*) > 5')", 1),
    ("SELECT icsimp.add_constraint('kept', 'ON DELETE OF p REJECT WHEN true', on_violation => 'warn')", 1),
    ("ALTER TABLE c ADD CHECK (p IS NOT NULL OR id > 1)", 2),
    ("SELECT icsimp.add_constraint('linked', 'SELECT id FROM c WHERE p IS NULL')", 3),
    ("SELECT icsimp.add_constraint('frozen', 'ON UPDATE OF c REJECT WHEN true')", 3),
    ("ALTER TABLE c ADD UNIQUE (id, p); CREATE TABLE g AS SELECT id, p FROM c WHERE id = 1;"
     "ALTER TABLE g ADD FOREIGN KEY (id, p) REFERENCES c (id, p)", 4),
])
def test_a_child_that_is_set_to_null_stays_if_it_may(admin, obstacle, deletions):
    admin.run("""CREATE TABLE p (tenant int, id int, is_bad bool, PRIMARY KEY (tenant, id));
                 CREATE TABLE c (id int PRIMARY KEY, tenant int NOT NULL, p int,
                                 FOREIGN KEY (tenant, p) REFERENCES p ON DELETE SET NULL (p));
                 INSERT INTO p VALUES (1, 1, true); INSERT INTO c VALUES (1, 1, 1), (2, 1, 1);""" + obstacle)
    admin.declare("good", "SELECT id FROM p WHERE is_bad")
    assert admin.rows("SELECT * FROM icsimp.distance()") == [(deletions, 1)]
    admin.accepts(admin.value("SELECT icsimp.repair_script(method => 'delete')"))
    assert violations(admin) == 0
