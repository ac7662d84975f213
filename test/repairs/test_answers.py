"""How far answers can be trusted, against brute force on random small databases."""

import random

import pytest

from production.session import NOT_ALLOWED, NOT_SUPPORTED
from repairs.test_fewest_deletions import PROVEN
from repairs.worlds import (EVERYTHING, FOREIGN_KEY, ORPHANS, TABLES, consistent_subsets, fill, in_each_subset,
                            maximal_among)

RULES = [PROVEN[name] for name in (
    "single row", "dependency", "dependency with nulls", "two dependents", "key",
    "conditional dependency", "lopsided dependency", "key by exists", "order", "join", "three rows", "union")]
QUERIES = [
    "SELECT * FROM c",
    "SELECT a FROM c WHERE b > 0",
    "SELECT DISTINCT a + b AS total FROM c ORDER BY 1",
    "SELECT p.a, c.b FROM p JOIN c ON c.p = p.id",
    "SELECT c.id, p.b FROM c JOIN p ON p.id = c.p",
    "SELECT p.id FROM c JOIN p ON p.id = c.p",
    "SELECT x.b FROM c x, c y WHERE x.a = y.b",
    "SELECT a FROM p UNION SELECT b FROM c",
    "SELECT a FROM p UNION ALL SELECT c.a FROM c JOIN p USING (b)",
    "SELECT id FROM p WHERE a IN (SELECT a FROM c) OR b = 1",
    "WITH some_rows AS (SELECT * FROM c WHERE a < 2) SELECT true AS any_row FROM some_rows JOIN p USING (a)",
]


def trust_by_brute_force(admin, rules, query, has_foreign_key):
    plain = maximal_among(consistent_subsets(admin, rules))
    repairs = maximal_among(consistent_subsets(admin, [*rules, ORPHANS])) if has_foreign_key else plain
    found = in_each_subset(admin, f"ARRAY(SELECT to_jsonb(q)::text FROM ({query}) q)")
    trust = dict.fromkeys(found[EVERYTHING], "doubtful")
    for level, worlds in (("likely", [rows for rows in repairs if len(rows) == len(repairs[0])]), ("certain", repairs)):
        trust |= dict.fromkeys(set.intersection(*(set(found[rows]) for rows in worlds)), level)
    return trust, set(found[frozenset.intersection(*plain)])


@pytest.mark.parametrize("seed", range(40))
def test_answers_agree_with_brute_force(admin, seed):
    rng = random.Random(seed)
    has_foreign_key = seed % 3 == 0
    admin.run(TABLES + (FOREIGN_KEY if has_foreign_key else ""))
    rules = rng.sample(RULES, rng.randint(1, 3))
    for number, rule in enumerate(rules):
        admin.declare(f"r{number}", rule)
    for query in rng.sample(QUERIES, 4):
        rows = fill(admin, rng, with_orphans=not has_foreign_key)
        wanted, undisputed = trust_by_brute_force(admin, rules, query, has_foreign_key)
        given = admin.rows("SELECT answer::text, trust FROM icsimp.answers(%s)", [query])
        clean = {answer for answer, trust in given if trust == "clean"}
        assert clean <= undisputed
        assert sorted(given) == sorted((wanted | dict.fromkeys(clean, "clean")).items()), (rules, query, rows)


@pytest.fixture
def cities(admin):
    admin.run("""CREATE TABLE place (id int PRIMARY KEY, zip int, city text, state text);
                 INSERT INTO place VALUES (1, 1, 'Opp', 'AL'), (2, 2, 'Boaz', 'GA'), (3, 2, 'Boaz', 'GA'),
                                          (4, 2, 'Bxaz', 'GA')""")
    admin.declare("one_city", "SELECT a.id FROM place a JOIN place b ON a.zip = b.zip AND a.city <> b.city")


def trust_in(session, query):
    return {value: trust for answer, trust in session.rows("SELECT * FROM icsimp.answers(%s)", [query])
            for value in answer.values()}


def test_each_level_of_trust(cities, admin):
    assert trust_in(admin, "SELECT city FROM place UNION SELECT state FROM place") == {
        "Opp": "clean", "AL": "clean", "GA": "certain", "Boaz": "likely", "Bxaz": "doubtful"}


@pytest.mark.parametrize("query, construct", [
    ("SELECT count(*) FROM place", "an aggregate"),
    ("SELECT zip FROM place GROUP BY zip HAVING count(*) > 1", "GROUP BY"),
    ("SELECT id FROM place a WHERE NOT EXISTS (SELECT FROM place b WHERE b.id > a.id)", "NOT EXISTS"),
    ("SELECT a.id, b.city FROM place a LEFT JOIN place b ON b.id = a.zip", "an outer join"),
    ("SELECT id FROM place EXCEPT SELECT zip FROM place", "EXCEPT"),
    ("SELECT id FROM place LIMIT 1", "LIMIT"),
    ("SELECT DISTINCT ON (zip) city FROM place", "DISTINCT ON"),
    ("SELECT rank() OVER (ORDER BY zip) FROM place", "a window function"),
    ("SELECT (SELECT max(id) FROM place) FROM place", "a subquery"),
    ("WITH RECURSIVE r AS (SELECT id FROM place UNION SELECT id / 2 FROM r) SELECT * FROM r", "recursion"),
])
def test_other_queries_are_refused_by_name(cities, admin, query, construct):
    error = admin.fails(f"SELECT * FROM icsimp.answers($${query}$$)", NOT_SUPPORTED)
    assert construct in error.diag.message_primary


def test_only_a_rule_that_bears_on_the_query_can_refuse_it(cities, admin):
    admin.run("CREATE TABLE other (id int)")
    admin.declare("few", "SELECT id FROM other GROUP BY id HAVING count(*) > 3")
    assert trust_in(admin, "SELECT city FROM place WHERE id = 1") == {"Opp": "clean"}
    admin.declare("known", "SELECT id FROM other WHERE NOT EXISTS (SELECT FROM place WHERE zip = other.id)")
    assert "constraint" in str(admin.fails("SELECT * FROM icsimp.answers('TABLE place')", NOT_SUPPORTED))


@pytest.mark.parametrize("query", ["DELETE FROM place RETURNING id", "SELECT 1; DELETE FROM place",
                                   "WITH d AS (DELETE FROM place RETURNING id) SELECT * FROM d"])
def test_a_query_cannot_write(cities, admin, query):
    admin.fails(f"SELECT * FROM icsimp.answers($${query}$$)", NOT_SUPPORTED, "42601")
    assert admin.value("SELECT count(*) FROM place") == 4


def test_answers_need_the_privilege_to_read(cities, clerk):
    clerk.fails("SELECT * FROM icsimp.answers('SELECT city FROM place')", NOT_ALLOWED)


@pytest.mark.parametrize("query", [
    "SELECT * FROM sample",
    "SELECT s, b, n, f, t, v, c, yes, at, d, doc, list, pair, 'x' AS literal, NULL AS nothing FROM sample",
    "SELECT s AS v, v AS w FROM sample UNION SELECT b, t FROM sample UNION ALL SELECT n, c FROM sample",
    "SELECT s, v FROM sample UNION ALL SELECT b, t FROM sample",
    "SELECT FROM sample",
])
def test_answers_are_spelled_as_by_to_jsonb(admin, query):
    admin.run("""CREATE TYPE pair AS (a int, b text);
                 CREATE DOMAIN small AS int;
                 CREATE TABLE sample (id small PRIMARY KEY, s smallint, b bigint, n numeric, f float8, t text,
                                      v varchar(9), c char(3), yes bool, at timestamptz, d jsonb, doc json, list int[],
                                      pair pair, "é" text);
                 INSERT INTO sample VALUES (1, -2, 2 ^ 60, 1.50, 'NaN', repeat('"', 9000), 'v', 'c', true, now(),
                                            '[1, {"a": null}]', '"x"', '{}', (1, 'b'), '');
                 INSERT INTO sample (id) VALUES (2)""")
    assert (sorted(admin.rows("SELECT answer::text FROM icsimp.answers(%s)", [query]))
            == sorted(admin.rows(f"SELECT DISTINCT to_jsonb(q)::text FROM ({query}) q")))
    assert not admin.rows(f"SELECT answer FROM icsimp.answers(%s) EXCEPT SELECT to_jsonb(q) FROM ({query}) q", [query])


@pytest.mark.parametrize("volatility", ["STABLE", "VOLATILE"])
def test_a_function_cannot_hide_what_an_answer_rests_on(cities, admin, volatility):
    admin.run(f"""CREATE FUNCTION has(text) RETURNS bool {volatility} LANGUAGE plpgsql
                  AS 'BEGIN RETURN EXISTS (SELECT FROM place WHERE city = $1); END'""")
    admin.fails("SELECT * FROM icsimp.answers($$SELECT id FROM place WHERE has('Bxaz')$$)", NOT_SUPPORTED)
