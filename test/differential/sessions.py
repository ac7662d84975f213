"""Connections to the two copies of an episode's tables: the subject has the rules, the twin does not."""

from __future__ import annotations

from collections import Counter
from dataclasses import dataclass
from typing import Any, Callable

import psycopg2

from differential.episode import Failure

REJECTED = "23514"
# The planner takes a table without statistics for a large one, and would compile or fork for a handful of rows.
NO_START_UP_COSTS = "SET jit = off; SET max_parallel_workers_per_gather = 0"


@dataclass(frozen=True)
class Error:
    code: str
    message: str
    constraint: str | None

    def __str__(self) -> str:
        return f"{self.code} {self.message}"


class Session:
    def __init__(self, connection: Any, schema: str, settings: str, transcript: list[str] | None = None,
                 label: str = "") -> None:
        self.connection = connection
        self.schema = schema
        self.cursor = connection.cursor()
        self.transcript = transcript
        self.label = label
        self.cursor.execute(f"SET search_path = {schema}, public; {NO_START_UP_COSTS}; {settings}")

    def run(self, sql: str, quiet: bool = False) -> None:
        if self.transcript is not None and not quiet:
            self.transcript.append(f"{self.label}{sql};")
        self.cursor.execute(sql)

    def rows(self, sql: str, quiet: bool = False) -> list[tuple[Any, ...]]:
        self.run(sql, quiet)
        return list(self.cursor.fetchall())

    def attempt(self, sql: str) -> Error | None:
        try:
            self.run(sql)
        except psycopg2.Error as error:
            if error.pgcode is None:
                raise Failure("lost connection", sql) from error
            if self.transcript is not None:
                self.transcript[-1] += f"  -- {error.pgcode}"
            return Error(error.pgcode, error.diag.message_primary or "", error.diag.constraint_name)
        return None

    def reset(self) -> None:
        if self.connection.get_transaction_status() != psycopg2.extensions.TRANSACTION_STATUS_IDLE:
            self.cursor.execute("ROLLBACK")


@dataclass(frozen=True)
class Pair:
    """Two sessions that take the same steps."""

    subject: Session
    twin: Session

    def run(self, sql: str) -> None:
        self.twin.run(sql)
        self.subject.run(sql)


class Bench:
    """One pair of sessions for ordinary steps, and two more for races. They last for many episodes."""

    def __init__(self, connect: Callable[[], Any]) -> None:
        self.transcript: list[str] = []

        def pair(label: str) -> Pair:
            # A racer never waits for the other in the twin, so in the subject any wait is icsimp's.
            return Pair(Session(connect(), "subject", "SET statement_timeout = '60s'; SET lock_timeout = '20s'",
                                self.transcript, label),
                        Session(connect(), "twin", "SET lock_timeout = '1ms'" if label else ""))

        self.main = pair("")
        self.racers = (pair("/* session 1 */ "), pair("/* session 2 */ "))
        self.main.twin.run("CREATE EXTENSION IF NOT EXISTS citext SCHEMA public")

    def sessions(self) -> list[Session]:
        return [session for pair in (self.main, *self.racers) for session in (pair.subject, pair.twin)]

    def clear(self) -> None:
        for session in self.sessions():
            session.reset()
        self.transcript.clear()
        for session in (self.main.subject, self.main.twin):
            session.run(f"DROP SCHEMA IF EXISTS {session.schema} CASCADE; CREATE SCHEMA {session.schema}", quiet=True)

    def counters(self, session: Session) -> Counter[str]:
        rows = session.rows("SELECT counter, value FROM icsimp.session_statistics()", quiet=True)
        return Counter({counter: value for counter, value in rows})

    def close(self) -> None:
        for session in self.sessions():
            session.connection.close()
