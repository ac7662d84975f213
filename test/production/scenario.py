"""Scripts of writes with their verdicts, played under each timing in both old and brand-new connections.

The library is not preloaded. In a new connection it is loaded in the middle of the first write, too late for the
hooks through which it normally sees a statement begin.
"""

from __future__ import annotations

import contextlib
import io
from dataclasses import dataclass
from typing import Callable, Sequence

import psycopg2

from production.session import REJECTED, Session


@dataclass(frozen=True)
class Step:
    sql: str
    accepted: bool
    accepted_row_by_row: bool
    copy_data: str | None = None


def ok(sql: str, copy_data: str | None = None) -> Step:
    return Step(sql, True, True, copy_data)


def no(sql: str, copy_data: str | None = None) -> Step:
    return Step(sql, False, False, copy_data)


def ok_as_a_whole(sql: str, copy_data: str | None = None) -> Step:
    """Passes through a violation that it then repairs, so timing 'row' rejects it."""
    return Step(sql, True, False, copy_data)


@dataclass(frozen=True)
class Scenario:
    setup: str
    rule: str
    steps: Sequence[Step]

    def play(self, session: Callable[..., Session], timing: str) -> None:
        old = self._build(session, "old", timing)
        self._build(session, "new", timing)
        for step in self.steps:
            accepted = step.accepted_row_by_row if timing == "row" else step.accepted
            # A rejection changes nothing, so it can be tried again to see when it comes.
            for check in [_expect_acceptance] if accepted else [_expect_rejection, _expect_rejection_on_time]:
                check(old, step, timing)
                with contextlib.closing(session(search_path="new,public")) as new:
                    check(new, step, timing)

    def _build(self, session: Callable[..., Session], schema: str, timing: str) -> Session:
        builder = session(search_path=f"{schema},public")
        builder.run(f"CREATE SCHEMA {schema}; {self.setup}")
        builder.declare("the_rule", self.rule, timing)
        return builder


def _verdict(session: Session, step: Step) -> str:
    try:
        if step.copy_data is None:
            session.run(step.sql)
        else:
            session.connection.cursor().copy_expert(step.sql, io.StringIO(step.copy_data))
    except psycopg2.Error as error:
        if (error.pgcode, error.diag.constraint_name) != (REJECTED, "the_rule"):
            raise
        return "rejected"
    return "accepted"


def _expect_acceptance(session: Session, step: Step, timing: str) -> None:
    assert _verdict(session, step) == "accepted", f"false rejection of {step.sql} in {_age(session)}"


def _expect_rejection(session: Session, step: Step, timing: str) -> None:
    assert _verdict(session, step) == "rejected", f"missed violation of {step.sql} in {_age(session)}"


def _expect_rejection_on_time(session: Session, step: Step, timing: str) -> None:
    session.run("BEGIN")
    verdict = _verdict(session, step)
    if timing == "deferred" and verdict == "accepted":
        session.rejects("COMMIT", "the_rule")
        return
    session.run("ROLLBACK")
    due = "accepted" if timing == "deferred" else "rejected"
    assert verdict == due, f"{step.sql} was {verdict} before COMMIT in {_age(session)}"


def _age(session: Session) -> str:
    return "a new connection" if session.value("SHOW search_path").startswith("new") else "an old connection"
