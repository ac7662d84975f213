"""The table of accounts' entries that several studies write, each under its own rule."""

from __future__ import annotations

from bench.workloads import Workload

OVERDRAWN = "SELECT account FROM entry GROUP BY account HAVING sum(amount) < 0"
WITHDRAWALS = "CASE WHEN {i} < {size} THEN 1000 ELSE -1 END"  # The loaded rows pay in, and the timed ones take out.


def append(amount: str) -> str:
    """Adds an entry to the end of account 0. `amount` is an aggregate of those before it."""
    return f"INSERT INTO entry SELECT (SELECT max(id) + 1 FROM entry), 0, {amount} FROM entry WHERE account = 0"


OVERDRAFT = append("-sum(amount) - 1")


def ledger(title: str, rule: str, amount: str, violation: str, account: str = "0", trigger: str = "") -> Workload:
    """`amount` and `account` are templates, as in a row. Indexes are left to icsimp.missing_indexes()."""
    return Workload(
        name="ledger",
        title=title,
        rule=rule,
        tables="CREATE TABLE entry (id bigint, account int NOT NULL, amount int NOT NULL)",
        indexes="",
        table="entry",
        row=f"{{i}}, {account}, {amount}",
        rows_per_key=1,
        violations=(violation,),
        trigger=trigger,
    )
