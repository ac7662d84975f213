"""Accounts and their entries, with random writes, for the tests of the shortcuts."""

from __future__ import annotations

import random
from typing import Any

from production.session import REJECTED, Session

TABLES = """CREATE TABLE account (id int PRIMARY KEY, held numeric, floor int, is_open boolean);
            CREATE TABLE entry (id int PRIMARY KEY, account bigint, amount int, fee numeric NOT NULL, day int NOT NULL);
            CREATE TABLE refund (id int PRIMARY KEY, account int, amount bigint);
            CREATE INDEX ON entry (account); CREATE INDEX ON refund (account)"""
GROUPS = "SELECT account FROM entry GROUP BY account HAVING "
SUM = "(SELECT sum(amount) FROM entry e WHERE e.account = a.id)"
TOTAL = "(SELECT coalesce(sum(amount), 0) FROM entry e WHERE e.account = a.id)"
ACCOUNTS = "SELECT id FROM account a WHERE "
SUMS = "(SELECT account, sum(amount) AS s, count(*) AS n FROM entry GROUP BY 1) g ON g.account = a.id"
RUNNING = "SELECT id FROM entry a WHERE (SELECT sum(fee) FROM entry b WHERE b.account = a.account AND "
PAIRS = "SELECT a.id FROM entry a JOIN entry b ON a.account = b.account AND "


def beside(values: str, condition: str) -> str:
    return f"SELECT id FROM (SELECT *, {values} FROM entry WINDOW w AS (PARTITION BY account ORDER BY day, id)) s " \
           f"WHERE {condition}"


BALANCES = {
    "overdrawn": GROUPS + "sum(amount) < 0",
    "not above zero": GROUPS + "NOT sum(amount) > 0",
    "below a minimum": GROUPS + "sum(amount) < 3",
    "unbalanced": GROUPS + "sum(fee) <> 0",
    "outside a range": GROUPS + "sum(amount) NOT BETWEEN -1 AND 3",
    "two sums": GROUPS + "sum(amount) FILTER (WHERE day > 1) - sum(fee) > 0",
    "two counts": GROUPS + "count(amount) < count(*) - 1",
    "chosen by a count": GROUPS + "count(*) > 1 AND -sum(fee) > 1",
    "null or short": GROUPS + "sum(amount) IS NULL OR sum(amount) < 0",
    "one account or short": GROUPS + "account = 1 OR sum(fee) < 0",
    "whole table": "CHECK ((SELECT sum(amount) FROM entry WHERE day > 0) >= 2)",
    "a stored total": ACCOUNTS + f"held <> {TOTAL}",
    "a stored sum": ACCOUNTS + f"is_open AND held IS DISTINCT FROM {SUM}",
    "one key twice": ACCOUNTS + "held <> (SELECT count(*) FROM entry e WHERE e.account = a.id AND e.day = a.id)",
    "a tiny minimum": GROUPS + "sum(fee) < 1e-400",
    "below NaN": GROUPS + "sum(fee) > 1 OR sum(amount) < 'NaN'::numeric",
    "a floor": ACCOUNTS + f"floor <> -1 AND {SUM} < floor",
    "two tables": ACCOUNTS + f"{TOTAL} - (SELECT sum(amount) FROM refund r WHERE r.account = a.id) < coalesce(held, 0)",
    "a joined group": f"SELECT id FROM account a JOIN {SUMS} WHERE g.s <> a.held",
    "a missing group": f"SELECT id FROM account a LEFT JOIN {SUMS} WHERE coalesce(s, 0) < held OR n > floor + 3",
    "a grouped join": "SELECT FROM account a JOIN entry e ON e.account = a.id GROUP BY a.id HAVING sum(fee) > held",
    "a grouped outer join": """SELECT a.id FROM account a LEFT JOIN entry e ON e.account = a.id WHERE is_open
                               GROUP BY a.id HAVING coalesce(sum(amount), 0) <> held""",
}


def counter(session: Session, name: str) -> Any:
    return session.value("SELECT value FROM icsimp.session_statistics() WHERE counter = %s", [name])


def random_write(rng: random.Random) -> str:
    def number() -> object:
        return rng.choice(["NULL", -2, -1, 0, 1, 1, 2, 3])

    def entry() -> str:
        owner = rng.choice(["NULL", 1, 1, 2, 3])
        return f"({rng.randrange(40)}, {owner}, {number()}, {rng.randint(-2, 2)}, {rng.randrange(4)})"

    account, step = rng.randint(1, 3), rng.randint(-2, 2)
    some = rng.choice([f"id % 5 = {rng.randrange(5)}", f"account = {account}", f"id % 11 = {rng.randrange(11)}"])
    entries = ", ".join(entry() for _ in range(rng.choice([1, 1, 1, 2, 2, 30])))
    return rng.choice([
        f"INSERT INTO entry VALUES {entries} ON CONFLICT DO NOTHING",
        f"INSERT INTO entry VALUES {entries} ON CONFLICT DO NOTHING",
        f"DELETE FROM entry WHERE {some}",
        f"DELETE FROM entry WHERE id % 3 <> {rng.randrange(3)}",
        f"UPDATE entry SET {rng.choice(['amount', 'fee', 'day'])} = {step} WHERE {some}",
        f"UPDATE entry SET amount = {number()}, account = {account} WHERE {some}",
        f"""INSERT INTO entry VALUES ({rng.randrange(40, 99)}, {account}, {step}, {step}, 2) ON CONFLICT DO NOTHING;
            UPDATE account SET held = held + {step} WHERE id = {account}""",
        f"UPDATE account SET {rng.choice(['held', 'floor'])} = {number()} WHERE id = {account}",
        f"UPDATE account SET is_open = NOT is_open WHERE id = {account}",
        f"DELETE FROM account WHERE id = {account}",
        f"INSERT INTO account VALUES ({account}, {number()}, {number()}, true) ON CONFLICT DO NOTHING",
        f"INSERT INTO refund VALUES ({rng.randrange(6)}, {account}, {number()}) ON CONFLICT DO NOTHING",
        f"DELETE FROM refund WHERE {some}"])


def verdict(session: Session, write: str, choice: str) -> bool:
    session.run(f"BEGIN; SET LOCAL icsimp.post_test = {choice}")
    error = session.attempt(f"{write}; SET CONSTRAINTS ALL IMMEDIATE")
    session.run("ROLLBACK")
    assert error is None or error.pgcode == REJECTED, f"{write}\n{error}"
    return error is None


def commit_unchecked(session: Session, write: str) -> None:
    session.run(f"BEGIN; SET LOCAL session_replication_role = replica; {write}; COMMIT")


def rows_read_by(session: Session, write: str) -> Any:
    read = """SELECT sum(pg_stat_get_xact_tuples_returned(oid)) FROM pg_class
              WHERE oid = 't'::regclass OR oid IN (SELECT indexrelid FROM pg_index WHERE indrelid = 't'::regclass)"""
    session.run("BEGIN")
    before = session.value(read)
    session.run(write)
    after = session.value(read)
    session.run("COMMIT")
    return after - before
