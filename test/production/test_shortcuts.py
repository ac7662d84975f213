"""A check need not read its group, and its verdict is that of the full comparison all the same."""

import random

import pytest

from production.ledger import (BALANCES, GROUPS, PAIRS, RUNNING, TABLES, beside, commit_unchecked, counter,
                               random_write, rows_read_by, verdict)
from production.session import LEVELS

SCREENED = {
    "dependency": PAIRS + "a.amount <> b.amount",
    "dependency with NULL": PAIRS + "a.amount IS DISTINCT FROM b.amount",
    "order": PAIRS + "a.id < b.id AND a.day > b.day",
    "spread": GROUPS + "max(day) - min(day) > 1",
    "distinct values": GROUPS + "count(DISTINCT amount) > 1",
    "not one value": GROUPS + "count(DISTINCT amount) <> 1",
}
OTHERS = {
    "a column that the key determines": "SELECT id FROM entry GROUP BY id HAVING sum(fee) > day - 2 AND amount < 2",
    "a limit that is looked up": """SELECT FROM (SELECT sum(fee) AS s, (SELECT floor FROM account WHERE id = e.account)
                                    AS most FROM entry e GROUP BY account) g WHERE most > 0 AND s > most""",
    "overlap": PAIRS + "a.id <> b.id AND a.day < b.amount AND b.day < a.amount",
    "lag": beside("lag(amount) OVER w AS was", "amount < was"),
    "first of a run": beside("lag(amount, 2) OVER w AS was", "was IS DISTINCT FROM amount AND amount > 0"),
    "both sides": beside("lag(amount) OVER w AS was, lead(amount, 2, 0) OVER w AS next", "was > next"),
    "descending": """SELECT FROM (SELECT day - lead(day) OVER (ORDER BY id DESC) AS d FROM entry WHERE fee >= 0) s
                     WHERE d > 1""",
    "successor": """SELECT id FROM entry a WHERE amount > 0 AND NOT EXISTS
                    (SELECT FROM entry b WHERE b.account = a.account AND a.amount = b.amount + 1)""",
    "predecessor": "SELECT id FROM refund a WHERE EXISTS (SELECT FROM refund b WHERE b.amount - 2 = a.amount)",
    "running sum": RUNNING + "b.id <= a.id) < -3",
    "sum to come": RUNNING + "b.id > a.id) < -3",
}


@pytest.mark.parametrize("name", {**BALANCES, **SCREENED, **OTHERS})
def test_verdicts_are_those_of_the_full_comparison(admin, name):
    rng = random.Random(name)
    admin.run(TABLES + "; INSERT INTO account SELECT i, 0, 1, true FROM generate_series(1, 3) i")
    if name == "overlap":
        admin.run("DROP INDEX entry_account_idx; CREATE INDEX ON entry (account, amount)")
    admin.declare("rule", {**BALANCES, **SCREENED, **OTHERS}[name], "deferred")
    verdicts = set()
    for _ in range(250):
        write = "; ".join(random_write(rng) for _ in range(rng.choice([1, 1, 2, 3])))
        expected = verdict(admin, write, "full")
        assert verdict(admin, write, "simplified") == expected, f"{write}\n{admin.rows('TABLE entry')}"
        verdicts.add(expected)
        commit_unchecked(admin, write)
    assert verdicts == {True, False}
    assert (counter(admin, "harmless_groups") > 0) == (name in BALANCES)
    assert counter(admin, "screened_probes") > 0 or name not in SCREENED
    assert counter(admin, "narrowed_scans") > 0 or name != "overlap"


@pytest.mark.parametrize("name", BALANCES)
def test_a_change_that_takes_no_lock_is_harmless_in_another_state(admin, session, name):
    rng = random.Random(name)
    admin.run(TABLES + "; INSERT INTO account SELECT i, 0, 1, true FROM generate_series(1, 3) i")
    admin.declare("rule", BALANCES[name], "deferred")
    other = session(lock_timeout="1ms", session_replication_role="replica")
    lockless = 0
    for _ in range(120):
        write = random_write(rng)
        takes_lock = admin.attempt(f"BEGIN; {write}; PREPARE TRANSACTION 'trial'")
        if takes_lock:
            admin.run("ROLLBACK")
        else:
            takes_lock = admin.rows("""SELECT FROM pg_locks l JOIN pg_database d ON d.oid = l.database
                                       WHERE locktype = 'advisory' AND datname = current_database()""")
            admin.run("ROLLBACK PREPARED 'trial'")
        if takes_lock:
            commit_unchecked(admin, write)
            continue
        lockless += 1
        admin.run(f"BEGIN; SET LOCAL icsimp.post_test = full; {write}")
        for _ in range(4):
            other.attempt(random_write(rng))
        admin.accepts("COMMIT")
    assert lockless > 10


RACED = {
    "harmless_groups": [BALANCES[name] for name in ("overdrawn", "below a minimum", "a floor", "two tables")],
    "screened_probes": list(SCREENED.values()),
    "narrowed_scans": [OTHERS["overlap"]],
    "probes": [OTHERS[name] for name in ("lag", "successor", "running sum")],
    "screened_by_totals": [GROUPS + "count(*) > 3", GROUPS + "avg(amount) < 0", BALANCES["a floor"],
                           OTHERS["running sum"]],
}


@pytest.mark.parametrize("shortcut, rule", [pytest.param(shortcut, rule, id=f"{shortcut} {number}")
                                            for shortcut, rules in RACED.items() for number, rule in enumerate(rules)])
def test_no_commit_of_two_open_transactions_adds_a_violation(admin, session, shortcut, rule):
    rng = random.Random(rule)
    admin.run(f"""{TABLES}; DROP INDEX entry_account_idx; CREATE INDEX ON entry (account, amount);
                  INSERT INTO account SELECT i, 0, 1, true FROM generate_series(1, 3) i""")
    admin.declare("rule", rule, summarize=shortcut == "screened_by_totals")
    racers = [session(lock_timeout="1ms", **{"icsimp.post_test": "simplified"}) for _ in range(2)]
    for _ in range(100):
        if rng.random() < 0.1:
            commit_unchecked(admin, random_write(rng))
        if rng.random() < 0.2:
            commit_unchecked(admin, "DELETE FROM entry")
        writes = [random_write(rng) if rng.random() < 0.3 else
                  f"INSERT INTO entry VALUES ({rng.randrange(999)}, 1, {rng.randint(-2, 3)}, {rng.randint(-3, 2)}, "
                  f"{rng.randrange(-2, 3)})" for _ in racers]
        for racer, write in zip(racers, writes):
            racer.attempt(f"BEGIN ISOLATION LEVEL {rng.choice(LEVELS)}; {write}")
        for racer in racers:
            before = admin.value("SELECT count(*) FROM rule")
            racer.attempt("COMMIT")
            assert admin.value("SELECT count(*) FROM rule") <= before, writes
    assert counter(racers[1], shortcut) > 0 and counter(racers[1], "commit_validations") > 0


def test_keys_that_differ_may_share_a_sum(admin):
    admin.run("""CREATE TABLE a (k varchar(5) PRIMARY KEY, held int); CREATE TABLE e (k char(5), v int);
                 INSERT INTO a VALUES ('a', 5), ('a ', 5); INSERT INTO e VALUES ('a', 5)""")
    admin.declare("rule", "SELECT k FROM a WHERE held <> (SELECT sum(v) FROM e WHERE e.k = a.k)")
    admin.rejects("WITH w AS (INSERT INTO e VALUES ('a', 1)) UPDATE a SET held = 6 WHERE k = 'a'")


LEDGER = """CREATE TABLE t (id int PRIMARY KEY, grp int NOT NULL, v int NOT NULL); CREATE INDEX ON t (grp);
            CREATE TABLE g (id int PRIMARY KEY, total bigint, least int); INSERT INTO g VALUES (1, 0, 5)"""
APPEND = "INSERT INTO t VALUES (5001, 1, 5001)"
IN_T = "SELECT a.id FROM t a JOIN t b ON a.grp = b.grp AND "
FLAT = {
    "deposit": ("SELECT grp FROM t GROUP BY grp HAVING sum(v) < 0", "i", APPEND),
    "deposit over a floor": ("SELECT id FROM g WHERE (SELECT sum(v) FROM t WHERE grp = g.id) < g.least", "i", APPEND),
    "stored total": ("SELECT id FROM g WHERE total <> (SELECT coalesce(sum(v), 0) FROM t WHERE grp = g.id)", "i",
                     f"WITH w AS ({APPEND}) UPDATE g SET total = total + 5001"),
    "dependency": (IN_T + "a.v <> b.v", "5001", APPEND),
    "order": (IN_T + "a.id < b.id AND a.v > b.v", "i", APPEND),
    "lag": ("SELECT FROM (SELECT v, lag(v) OVER (PARTITION BY grp ORDER BY id) AS was FROM t) w WHERE v < was", "i",
            APPEND + "; DELETE FROM t WHERE id = 77"),
    "successor": ("SELECT FROM t a WHERE v > 1 AND NOT EXISTS (SELECT FROM t b WHERE b.grp = a.grp AND a.v = b.v + 1)",
                  "i", APPEND),
    "spread": ("SELECT grp FROM t GROUP BY grp HAVING max(v) - min(v) > 9999", "i", APPEND),
    "distinct values": ("SELECT grp FROM t GROUP BY grp HAVING count(DISTINCT v) > 1", "5001", APPEND),
    "greatest": ("SELECT id FROM g WHERE (SELECT max(v) FROM t WHERE grp = g.id) < g.least", "i", APPEND),
}


@pytest.mark.parametrize("name", FLAT)
def test_a_write_reads_little_of_a_large_group(admin, name):
    rule, value, write = FLAT[name]
    admin.run(f"{LEDGER}; INSERT INTO t SELECT i, 1, {value} FROM generate_series(1, 5000) i; ANALYZE")
    admin.declare("rule", rule)
    for statement, in admin.rows("SELECT statement FROM icsimp.missing_indexes()"):
        admin.run(statement)
    assert admin.rows("SELECT statement FROM icsimp.missing_indexes()") == []
    assert rows_read_by(admin, write) < 100


@pytest.mark.parametrize("name", ["deposit", "dependency", "order"])
def test_so_does_a_pre_test(admin, name):
    rule, value, write = FLAT[name]
    admin.run(f"{LEDGER}; INSERT INTO t SELECT i, 1, {value} FROM generate_series(1, 5000) i; ANALYZE")
    admin.declare("rule", rule, "row")
    for statement, in admin.rows("SELECT statement FROM icsimp.missing_indexes()"):
        admin.run(statement)
    assert rows_read_by(admin, write) < 100


def test_small_groups_draw_no_advice_for_their_edges(admin):
    admin.run(f"{LEDGER}; INSERT INTO t SELECT i, i / 10, 1 FROM generate_series(1, 5000) i; ANALYZE")
    admin.declare("rule", FLAT["dependency"][0])
    assert admin.rows("SELECT statement FROM icsimp.missing_indexes()") == []


def test_a_load_under_a_running_sum_is_probed_once(admin):
    admin.run(LEDGER)
    admin.declare("rule", "SELECT id FROM t a WHERE (SELECT sum(v) FROM t b WHERE b.grp = a.grp AND b.id <= a.id) < 0")
    admin.run("SET icsimp.post_test = simplified; INSERT INTO t SELECT i, 1, 1 FROM generate_series(1, 100) i")
    assert counter(admin, "probes") <= 101


@pytest.mark.parametrize("level", LEVELS)
def test_deposits_do_not_wait_for_each_other(admin, session, level):
    admin.run(LEDGER + "; INSERT INTO t VALUES (1, 1, -9)")
    admin.declare("rule", FLAT["deposit"][0])
    admin.run(f"BEGIN ISOLATION LEVEL {level}; INSERT INTO t VALUES (2, 1, 3); PREPARE TRANSACTION 'deposit'")
    other = session(lock_timeout="1s")
    other.accepts("INSERT INTO t VALUES (3, 1, 4), (4, 1, -1)")
    other.rejects("INSERT INTO t VALUES (5, 1, -1)")
    admin.run("COMMIT PREPARED 'deposit'")
