"""With summarize, a check reads totals in place of a group, and its verdict is that of the full comparison."""

import random

import pytest

from production.ledger import (ACCOUNTS, BALANCES, GROUPS, RUNNING, TABLES, commit_unchecked, counter, random_write,
                               rows_read_by, verdict)
from production.session import LEVELS, NOT_ALLOWED, REJECTED


def over(function, window, condition):
    return f"SELECT id FROM (SELECT id, {function} OVER ({window}) AS m FROM entry WHERE day < 3) w WHERE {condition}"


JOINED = "SELECT a.id FROM account a {} JOIN entry e ON e.account = a.id GROUP BY a.id HAVING {}"
RULES = {
    **BALANCES,
    "quota": GROUPS + "count(*) > 4",
    "mean": GROUPS + "avg(amount) < 0.3",
    "mean of decimals": GROUPS + "avg(fee) FILTER (WHERE day > 0) > 0.2",
    "ratio": GROUPS + "sum(amount) / count(*) < 0",
    "division by a sum": GROUPS + "6 / sum(amount) > 2",
    "product": GROUPS + "sum(amount * day) < 0",
    "quotient": GROUPS + "sum(6 / amount) < 0",
    "two keys": "SELECT FROM entry GROUP BY day, account HAVING sum(amount) < 0",
    "an expression for a key": "SELECT FROM entry GROUP BY fee::text HAVING count(*) > 3",
    "all rows": "CHECK ((SELECT count(*) FROM entry) BETWEEN 3 AND 20)",
    "a count for each row": "SELECT id FROM entry a WHERE (SELECT count(*) FROM entry b WHERE b.day = a.day) > 4",
    "a count under a condition": ACCOUNTS + "(SELECT count(*) FROM entry e WHERE e.account = a.id AND a.is_open) < 2",
    "padded rows": JOINED.format("LEFT", "count(*) < 2 OR count(e.id) > 5"),
    "a joined mean": JOINED.format("", "avg(amount) < max(floor)"),
    "a partition": over("sum(amount)", "PARTITION BY account", "m < 0"),
    "a running window": over("sum(amount)", "PARTITION BY account ORDER BY id", "m < 0"),
    "a running window with ties": over("sum(fee)", "PARTITION BY account ORDER BY day", "m < -1"),
    "a running count": over("count(amount)", "ORDER BY day, id ROWS UNBOUNDED PRECEDING", "m > 9"),
    "a running mean": over("avg(amount)", "PARTITION BY account ORDER BY id", "m IS NULL OR m < 0"),
    "a running subquery": RUNNING + "b.id <= a.id) < -3",
    "the sum before": RUNNING + "b.amount < a.day) < -1",
}
FAILS = ("division by a sum", "quotient")


def declare_over_accounts(admin, name, timing):
    admin.run(TABLES + "; INSERT INTO account SELECT i, 0, 1, true FROM generate_series(1, 3) i")
    admin.declare("rule", RULES[name], timing, summarize=True)


def outcome(session, write, choice, end="ROLLBACK"):
    session.run(f"BEGIN; SET LOCAL icsimp.post_test = {choice}")
    error = session.attempt(f"{write}; SET CONSTRAINTS ALL IMMEDIATE")
    session.run(end)
    assert error is None or error.pgcode in (REJECTED, "22012"), f"{write}\n{error}"
    return error is None


@pytest.mark.parametrize("name", RULES)
def test_verdicts_are_those_of_the_full_comparison(admin, name):
    rng = random.Random(name)
    declare_over_accounts(admin, name, rng.choice(["statement", "deferred"]))
    verdicts = set()
    for _ in range(150):
        undone = f"SAVEPOINT s; SET LOCAL session_replication_role = replica; {random_write(rng)}; ROLLBACK TO s"
        write = "; ".join(undone if rng.random() < 0.1 else random_write(rng) for _ in range(rng.choice([1, 1, 2, 3])))
        expected = outcome(admin, write, "full")
        assert outcome(admin, write, "simplified", "COMMIT") == expected, f"{write}\n{admin.rows('TABLE entry')}"
        verdicts.add(expected)
        if not expected and rng.random() < (0.1 if name in FAILS else 0.5):
            commit_unchecked(admin, write)
    assert verdicts == {True, False}
    assert counter(admin, "screened_by_totals") > 0


@pytest.mark.parametrize("name", sorted(set(RULES) - set(FAILS)))
def test_a_pre_test_gives_the_same_verdicts_alone(admin, name):
    rng = random.Random(name)
    admin.run(TABLES + "; INSERT INTO account SELECT i, 0, 1, true FROM generate_series(1, 3) i")
    admin.declare("rule", RULES[name], "row", summarize=rng.random() < 0.5)
    for _ in range(50):
        write = random_write(rng)
        assert verdict(admin, write, "auto") == verdict(admin, write, "full"), f"{write}\n{admin.rows('TABLE entry')}"
        commit_unchecked(admin, write)


LEDGER = """CREATE TABLE t (id int PRIMARY KEY, grp int NOT NULL, v int NOT NULL); CREATE INDEX ON t (grp, id);
            CREATE TABLE g (id bigint PRIMARY KEY, least int); INSERT INTO g VALUES (1, 5);
            INSERT INTO t SELECT i, 1, 10 FROM generate_series(1, 5000) i; ANALYZE"""
OVERDRAWN = "SELECT grp FROM t GROUP BY grp HAVING sum(v) < 0"
FLAT = {
    "sum": OVERDRAWN,
    "count": "SELECT grp FROM t GROUP BY grp HAVING count(*) > 9999",
    "avg": "SELECT grp FROM t GROUP BY grp HAVING avg(v) < 9",
    "whole table": "CHECK ((SELECT count(*) FROM t) <= 9999)",
    "subquery": "SELECT id FROM g WHERE (SELECT sum(v) FROM t WHERE grp = g.id) < g.least",
    "join": "SELECT g.id FROM g JOIN t ON t.grp = g.id GROUP BY g.id HAVING sum(v) < g.least",
    "outer join": "SELECT g.id FROM g LEFT JOIN t ON t.grp = g.id GROUP BY g.id HAVING coalesce(sum(v), 0) < g.least",
    "partition": "SELECT FROM (SELECT sum(v) OVER (PARTITION BY grp) AS held FROM t) w WHERE held < 0",
    "running window": "SELECT FROM (SELECT sum(v) OVER (PARTITION BY grp ORDER BY id) AS held FROM t) w WHERE held < 0",
    "running subquery": "SELECT FROM t a WHERE (SELECT sum(v) FROM t b WHERE b.grp = a.grp AND b.id <= a.id) < 0",
}


@pytest.mark.parametrize("name, timing", [*((name, "statement") for name in FLAT), ("sum", "deferred"), ("sum", "row"),
                                          ("count", "row"), ("join", "row")])
def test_a_withdrawal_reads_little_of_a_large_group(admin, name, timing):
    admin.run(LEDGER)
    admin.declare("rule", FLAT[name], timing, summarize=True)
    assert admin.connection.notices == []
    assert rows_read_by(admin, "INSERT INTO t VALUES (5001, 1, -5); SET CONSTRAINTS ALL IMMEDIATE") < 20
    explained = admin.value("SELECT query FROM icsimp.explain('rule') WHERE operation = 'INSERT' AND test = 'post' "
                            "AND relation = 't'::regclass")
    assert "kept totals" in explained and "Reads" not in explained


@pytest.mark.parametrize("rule, has_cure", [
    (OVERDRAWN, True), (FLAT["running window"], True),
    ("SELECT grp FROM t GROUP BY grp HAVING stddev(v) > 9", False),
    ("SELECT FROM t a JOIN t b USING (grp) WHERE abs(a.v - b.v) > 9", False)])
def test_a_rule_that_reads_a_large_group_says_so(admin, rule, has_cure):
    admin.run(LEDGER)
    admin.declare("rule", rule)
    [notice] = [notice for notice in admin.connection.notices if "reads a large group for a write" in notice]
    explained = admin.value("SELECT query FROM icsimp.explain('rule') WHERE operation = 'INSERT' AND test = 'post'")
    for text in (notice, explained):
        assert "all rows of t with the same grp" in text
        assert ("summarize => true" in text) == has_cure


def test_small_groups_draw_no_notice(admin):
    admin.run(LEDGER + "; UPDATE t SET grp = id / 10; ANALYZE")
    admin.declare("rule", OVERDRAWN)
    assert admin.connection.notices == []


@pytest.mark.parametrize("rule", ["SELECT FROM t WHERE v < 0", "SELECT FROM temporary GROUP BY k HAVING count(*) > 1"])
def test_a_rule_with_no_totals_to_keep_says_so(admin, rule):
    admin.run(LEDGER + "; CREATE TEMP TABLE temporary (k int)")
    admin.declare("pg_temp.rule" if "temporary" in rule else "rule", rule, summarize=True)
    assert any("has no totals to keep" in notice for notice in admin.connection.notices)


@pytest.mark.parametrize("odd", ["'NaN'", "'Infinity'", "'-Infinity'", "0.000000000000000000000000001"])
def test_a_value_that_has_gone_leaves_no_trace(admin, odd):
    admin.run("CREATE TABLE n (id int, v numeric); INSERT INTO n SELECT i, 1.5 FROM generate_series(1, 40) i")
    admin.declare("rule", "CHECK ((SELECT sum(v)::text FROM n) <> '61.0')", summarize=True)
    admin.run(f"INSERT INTO n VALUES (0, {odd})")
    assert admin.value("SELECT sums[1]::text = (SELECT sum(v)::text FROM n) FROM icsimp.totals('rule')")
    admin.run("DELETE FROM n WHERE id = 0")
    admin.rejects("INSERT INTO n VALUES (0, 1)")


def test_a_later_nan_hides_no_running_total(admin):
    admin.run("""CREATE TABLE n (id int NOT NULL, v numeric); INSERT INTO n SELECT i, 1 FROM generate_series(1, 40) i;
                 INSERT INTO n VALUES (99, 'NaN')""")
    admin.declare("rule", "SELECT FROM (SELECT sum(v) OVER (ORDER BY id) AS held FROM n) w WHERE held < 0",
                  summarize=True)
    admin.rejects("INSERT INTO n VALUES (50, -41)")


@pytest.mark.parametrize("kind, one, equal", [
    ("numeric", "1.0", "1.00"), ("citext", "'Ada'", "'ADA'"), ("float8", "0", "'-0'"), ("char(5)", "'a'", "'a  '"),
    ("interval", "'1 day'", "'24 hours'"), ("money", "1", "1"), ("varchar", "NULL", "NULL"),
    ("text COLLATE any_case", "'a'", "'A'"), ("text", "repeat('x', 9000)", "repeat('x', 9000)")])
def test_equal_keys_share_their_totals(admin, kind, one, equal):
    admin.run(f"""CREATE EXTENSION citext;
        CREATE COLLATION any_case (provider = icu, locale = 'und-u-ks-level2', deterministic = false);
        CREATE TABLE k (key {kind}); INSERT INTO k SELECT {one} FROM generate_series(1, 40)""")
    admin.declare("rule", "SELECT FROM k GROUP BY key HAVING count(*) > 42", summarize=True)
    admin.accepts(f"INSERT INTO k VALUES ({equal})")
    admin.accepts(f"INSERT INTO k VALUES ({one})")
    admin.rejects(f"INSERT INTO k VALUES ({equal})")
    admin.rejects(f"INSERT INTO k VALUES ({one})")


@pytest.mark.parametrize("level", LEVELS)
def test_nobody_waits_for_an_open_withdrawal(admin, session, level):
    admin.run(LEDGER)
    admin.declare("rule", OVERDRAWN, summarize=True)
    admin.run(f"BEGIN ISOLATION LEVEL {level}; INSERT INTO t VALUES (5001, 1, -30000)")
    session(lock_timeout="1s").accepts("INSERT INTO t VALUES (5002, 1, -30000)")
    admin.rejects("COMMIT")


def test_deposits_pass_prepared_ones(admin, session):
    admin.run(LEDGER)
    admin.declare("rule", OVERDRAWN, summarize=True)
    other = session(lock_timeout="1s")
    for n in range(1, 4):
        other.run(f"BEGIN ISOLATION LEVEL SERIALIZABLE; INSERT INTO t VALUES (-{n}, 1, {n}); PREPARE TRANSACTION '{n}'")
    for end in ("COMMIT PREPARED '3'", "ROLLBACK PREPARED '2'", "COMMIT PREPARED '1'"):
        admin.run(end)
    assert admin.rows("SELECT rows, sums FROM icsimp.totals('rule')") == [(5002, [50004])]


def test_totals_are_private(keeper, clerk):
    keeper.run(LEDGER + "; GRANT INSERT, UPDATE, SELECT (id) ON t TO clerk")
    keeper.declare("rule", OVERDRAWN, summarize=True)
    clerk.accepts("INSERT INTO t VALUES (0, 1, -5)")
    clerk.fails("SELECT * FROM icsimp.totals('rule')", NOT_ALLOWED)
    clerk.fails("TABLE icsimp.kept_totals", NOT_ALLOWED)
    kept = keeper.rows("SELECT relation::text, key, rows, sums FROM icsimp.totals('rule')")
    assert kept == [("t", ["1"], 5001, [49995])]


@pytest.mark.parametrize("call", ["counted('rule')", "written('rule')", "inserted('rule', excluded)"])
def test_a_row_that_was_not_stored_cannot_be_counted(admin, call):
    admin.run(LEDGER)
    admin.declare("rule", OVERDRAWN, summarize=True)
    admin.fails(f"""INSERT INTO t VALUES (1, 1, 999999) ON CONFLICT (id)
                    DO UPDATE SET v = -99999 WHERE NOT icsimp.{call}""", "39P01")
