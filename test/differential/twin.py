"""Brute force in the twin: the violations of each rule, and the verdict that a write deserves."""

from __future__ import annotations

from collections import Counter
from dataclasses import dataclass
from typing import Iterable, Sequence

from differential.changes import Row
from differential.episode import Write
from differential.grammar.rules import Rule
from differential.oracle import Cases, Verdict
from differential.schema import NATIVE_CHECK, Schema
from differential.sessions import Error, Session

MOST_CASES = 5000
# What a write may meet without any rule: native constraints, a row that is hit twice, and the other racer.
NATIVE_ERROR_CLASSES = ("23", "21", "27", "22", "40", "55")

State = dict[str, Cases]  # by rule
Verdicts = dict[str, Verdict]


class Unwieldy(Exception):
    """There are too many violations to compare, so the step is abandoned."""


@dataclass(frozen=True)
class Effect:
    """What a write did in the twin."""

    error: Error | None
    state: State
    verdicts: Verdicts  # as if no rule were deferred
    rows: int = 0

    @property
    def verdict(self) -> Verdict:
        return overall(self.verdicts.values())


def overall(verdicts: Iterable[Verdict]) -> Verdict:
    return max(verdicts, default=Verdict.ACCEPT)


class Twin:
    def __init__(self, session: Session, rules: Sequence[Rule]) -> None:
        self.session = session
        self.rules = rules
        session.run("DEALLOCATE ALL;" + "".join(
            f"PREPARE {rule.name} AS {rule.cases.sql} LIMIT {MOST_CASES};" for rule in rules))

    def state(self) -> State:
        found = {rule.name: Counter(self.session.rows(f"EXECUTE {rule.name}")) for rule in self.rules}
        if any(cases.total() == MOST_CASES for cases in found.values()):
            raise Unwieldy
        return found

    def judge(self, before: State, after: State) -> Verdicts:
        return {rule.name: rule.cases.judge(before[rule.name], after[rule.name]) for rule in self.rules}

    def apply(self, write: Write, before: State) -> Effect:
        """Runs the write, inside the session's open transaction."""
        by_row = [rule.name for rule in self.rules if rule.timing == "row"]
        state, count, stepwise = before, 0, dict.fromkeys(by_row, Verdict.ACCEPT)
        for sql in write.rows if by_row and write.rows else [write.sql]:
            if error := self.session.attempt(sql):
                assert error.code.startswith(NATIVE_ERROR_CLASSES), f"the generator wrote bad SQL: {sql}: {error}"
                return Effect(error, before, {})
            rows = self.session.cursor.rowcount
            count += abs(rows)
            previous, state = state, self.state()
            verdicts = self.judge(previous, state)
            # Several rows come in an unknown order, and any of them may add a violation that a later one removes.
            floor = Verdict.EITHER if rows > 1 or write.indirect else Verdict.ACCEPT
            stepwise = {name: max(stepwise[name], verdicts[name], floor) for name in by_row}
        return Effect(None, state, {**self.judge(before, state), **stepwise}, count)

    def rehearse(self, writes: Sequence[Write], before: State) -> list[Effect] | None:
        """The effects of writes that are then rolled back, or None if they cannot all run."""
        self.session.run("BEGIN")
        effects: list[Effect] = []
        try:
            for write in writes:
                effects.append(self.apply(write, effects[-1].state if effects else before))
                if effects[-1].error:
                    return None
        except Unwieldy:
            return None
        finally:
            self.session.run("ROLLBACK")
        return effects


def contents(session: Session, schema: Schema) -> dict[str, list[Row]]:
    """Each table's rows as SQL literals, in a fixed order."""
    selects = [f"SELECT {number}, ARRAY[{', '.join(f'quote_nullable({each.name}::text)' for each in table.writable)}] "
               f"FROM {table.name}" for number, table in enumerate(schema.tables)]
    found: dict[str, list[Row]] = {table.name: [] for table in schema.tables}
    for number, values in sorted(session.rows(" UNION ALL ".join(selects), quiet=True)):
        table = schema.tables[number]
        found[table.name].append({column.name: value.strip("'") if value.strip("'").isdigit() else value
                                  for column, value in zip(table.writable, values)})
    return found


def copy_from_subject(session: Session, schema: Schema) -> None:
    """Makes the twin's rows those of the subject. As a replica, it runs no triggers; the CHECK it must lift."""
    checks = [sql for sql in schema.finish if NATIVE_CHECK in sql]
    statements = ["SET LOCAL session_replication_role = replica"]
    statements += [f"{sql.partition(' ADD ')[0]} DROP CONSTRAINT {NATIVE_CHECK}" for sql in checks]
    for table in schema.tables:
        columns = ", ".join(column.name for column in table.writable)
        for heap in table.heaps:
            statements += [f"DELETE FROM ONLY {heap}",
                           f"INSERT INTO {heap} ({columns}) SELECT {columns} FROM ONLY subject.{heap}"]
    session.run("; ".join(statements + checks))
