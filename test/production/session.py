"""A connection with the verbs that these tests speak in."""

from __future__ import annotations

import contextlib
import threading
import time
from typing import Any, Callable, Iterator

import psycopg2

from support.cluster import SUPERUSER, Cluster

REJECTED = "23514"
SERIALIZATION_FAILURE = "40001"
NOT_SUPPORTED = "0A000"
NOT_ALLOWED = "42501"
HAS_DEPENDENTS = "2BP01"
CANCELED = "57014"

TIMINGS = ("row", "statement", "deferrable", "deferred")
LEVELS = ("READ COMMITTED", "REPEATABLE READ", "SERIALIZABLE")

# Only turns a hang into a failure. No test depends on how long anything takes.
PATIENCE_SECONDS = 60


def wait_until(condition: Callable[[], object]) -> None:
    deadline = time.monotonic() + PATIENCE_SECONDS
    while not condition():
        assert time.monotonic() < deadline, "gave up waiting"
        time.sleep(0.005)


class Session:
    """Autocommits, so tests spell out BEGIN and COMMIT. Opening one does not load icsimp's library."""

    def __init__(self, connection: Any) -> None:
        self.connection = connection
        self.pid = connection.get_backend_pid()

    @classmethod
    def open(cls, cluster: Cluster, database: str, user: str = SUPERUSER, **settings: str) -> Session:
        settings.setdefault("lock_timeout", f"{PATIENCE_SECONDS}s")
        options = " ".join(f"-c {name}={value}" for name, value in settings.items())
        return cls(cluster.connect(database, user, options=options))

    def close(self) -> None:
        self.connection.close()

    def run(self, sql: str, parameters: Any = None) -> Any:
        cursor = self.connection.cursor()
        cursor.execute(sql, parameters)
        return cursor

    def rows(self, sql: str, parameters: Any = None) -> list[tuple[Any, ...]]:
        return list(self.run(sql, parameters))

    def value(self, sql: str, parameters: Any = None) -> Any:
        [(value,)] = self.rows(sql, parameters)
        return value

    def declare(self, name: str, definition: str, timing: str = "statement", replace: bool = False,
                **options: object) -> None:
        more = "".join(f", {option} => %s" for option in options)
        self.run(f"SELECT icsimp.add_constraint(%s, %s, timing => %s, replace => %s{more})",
                 (name, definition, timing, replace, *options.values()))

    def is_enabled(self, name: str) -> Any:
        return self.value("SELECT enabled FROM icsimp.constraints WHERE name = %s::regclass", [name])

    def end_a_transaction(self) -> None:
        """So that other sessions have to validate again when they commit."""
        self.run("SELECT pg_current_xact_id()")

    def warnings_of(self, sql: str) -> list[str]:
        self.connection.notices.clear()
        self.run(sql)
        return [notice for notice in self.connection.notices if notice.startswith("WARNING")]

    def attempt(self, sql: str) -> Any:
        """The error, or None."""
        try:
            self.run(sql)
        except psycopg2.Error as error:
            return error
        return None

    def accepts(self, sql: str) -> None:
        error = self.attempt(sql)
        assert error is None, f"{sql}\nfailed with {error.pgcode}: {error}"

    def fails(self, sql: str, *sqlstates: str) -> Any:
        error = self.attempt(sql)
        assert error is not None, f"{sql}\nsucceeded"
        assert error.pgcode in sqlstates, f"{sql}\nfailed with {error.pgcode}: {error}"
        return error

    def rejects(self, sql: str, constraint: str | None = None) -> Any:
        error = self.fails(sql, REJECTED)
        # A native CHECK or partition bound has the same SQLSTATE.
        assert error.diag.message_primary.startswith("new violation of constraint"), str(error)
        assert constraint in (None, error.diag.constraint_name)
        return error

    def start(self, sql: str) -> Pending:
        return Pending(self, sql)

    @contextlib.contextmanager
    def paused(self, sql: str, point: str, keeper: Session) -> Iterator[Pending]:
        """Starts a statement, and holds it at a point of icsimp.pause_at until the block ends."""
        self.run("SET icsimp.pause_at = %s", [point])
        keeper.run("SELECT pg_advisory_lock(%s)", [self.pid])
        statement = self.start(sql)
        sleeps = "SELECT wait_event = 'PgSleep' FROM pg_stat_activity WHERE pid = %s"
        try:
            wait_until(lambda: statement.done or keeper.value(sleeps, [self.pid]))
            assert not statement.done, f"{sql}\ndid not come to {point}"
            yield statement
        finally:
            keeper.run("SELECT pg_advisory_unlock(%s)", [self.pid])


class Pending:
    """A statement that runs in the background."""

    def __init__(self, session: Session, sql: str) -> None:
        self.session = session
        self._error: Any = None
        self._thread = threading.Thread(target=self._run, args=[sql], daemon=True)
        self._thread.start()

    def _run(self, sql: str) -> None:
        self._error = self.session.attempt(sql)

    @property
    def done(self) -> bool:
        return not self._thread.is_alive()

    def blocks(self, observer: Session) -> bool:
        """Waits until the statement either ends or waits for a lock, and says whether it is the latter."""
        waiting = "SELECT EXISTS (SELECT FROM pg_locks WHERE pid = %s AND NOT granted)"
        wait_until(lambda: self.done or observer.value(waiting, [self.session.pid]))
        return not self.done

    def sqlstate(self) -> Any:
        """Waits for the end. None means success."""
        self._thread.join(PATIENCE_SECONDS)
        if not self.done:
            self.session.connection.cancel()
            raise AssertionError("the statement did not end")
        return self._error and (self._error.pgcode or str(self._error))
