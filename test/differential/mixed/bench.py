"""Asynchronous connections, and the observer that sees where they stand and holds them at a pause."""

import select
import time
from enum import Enum, auto

import psycopg2
from psycopg2.extensions import POLL_OK, POLL_READ

from differential.episode import Failure

# 'verify' also compares each direct probe with the executor.
DIRECT_PROBES = "verify"
# Only turns a hang into a failure.
PATIENCE_SECONDS = 20
WAITS = """PREPARE waits AS SELECT pid, wait_event FROM pg_stat_get_activity(NULL)
           WHERE CASE wait_event_type WHEN 'Lock' THEN pg_blocking_pids(pid) <> '{}'
                 ELSE wait_event_type IN ('Timeout', 'Extension', 'BufferPin') END"""


class Status(Enum):
    IDLE = auto()
    RUNNING = auto()
    BLOCKED = auto()
    PAUSED = auto()


class Line:
    def __init__(self, dsn, options):
        self.connection = psycopg2.connect(dsn, options=options, async_=True)
        while (wanted := self.connection.poll()) != POLL_OK:
            select.select([self] * (wanted == POLL_READ), [self] * (wanted != POLL_READ), [])
        self.cursor = self.connection.cursor()
        self.pid = self.connection.get_backend_pid()
        self.status = Status.IDLE
        self.error = None
        self.is_gated = False
        self.is_cold = True

    def fileno(self):
        return self.connection.fileno()

    def send(self, sql):
        self.status, self.error = Status.RUNNING, None
        self.connection.notices.clear()
        self.cursor.execute(sql)

    def poll(self):
        try:
            if self.connection.poll() != POLL_OK:
                return
        except psycopg2.Error as error:
            if self.connection.closed or not error.pgcode:
                raise Failure("lost connection", str(error)) from error
            self.error = error
        self.connection.poll()  # psycopg2 hands over the notices that come after several results only now.
        self.status = Status.IDLE


class Bench:
    def __init__(self, cluster, database, post_test):
        self.dsn = cluster.dsn(database)
        settings = {"pause_at": "visible", "post_test": post_test, "direct_probes": DIRECT_PROBES}
        self.options = " ".join(f"-c icsimp.{name}={value}" for name, value in settings.items())
        self.observer = cluster.connect(database, options=f"-c statement_timeout={PATIENCE_SECONDS}s").cursor()
        self.observer.execute(WAITS)
        # A pause sees only the lock of a session that is in a transaction.
        self.gates = cluster.connect(database, autocommit=False).cursor()
        self.lines = {}

    def line(self, number):
        if number not in self.lines:
            self.lines[number] = Line(self.dsn, self.options)
        return self.lines[number]

    def hang_up(self, number):
        if line := self.lines.pop(number, None):
            line.connection.close()

    def rows(self, sql):
        self.observer.execute(sql)
        return self.observer.fetchall()

    def gate(self, line):
        if not line.is_gated:
            self.gates.execute(f"SELECT pg_advisory_lock({line.pid})")
            line.is_gated = True

    def release(self, line):
        if line.is_gated:
            self.gates.execute(f"SELECT pg_advisory_unlock({line.pid})")
            line.is_gated = False
        if line.status is Status.PAUSED:
            line.status = Status.RUNNING

    def having(self, *statuses):
        return [line for line in self.lines.values() if line.status in statuses]

    def receive(self, seconds):
        """Says whether anything came."""
        ready, _, _ = select.select(self.having(Status.RUNNING, Status.BLOCKED, Status.PAUSED), [], [], seconds)
        for line in ready:
            line.poll()
        return bool(ready)

    def settle(self):
        """Waits until each line is idle, paused or blocked."""
        deadline = time.monotonic() + PATIENCE_SECONDS
        delay = 0.0003 if any(line.is_gated for line in self.having(Status.RUNNING)) else 0.002
        while self.having(Status.RUNNING, Status.BLOCKED):
            if self.receive(delay if self.having(Status.RUNNING) else 0):
                continue
            # A line that moves on just after it was seen waiting shows in the second look.
            if self.look() and (len(self.having(Status.BLOCKED)) == 0 or self.look()):
                return
            if time.monotonic() > deadline:
                raise Failure("hang", "a statement neither ends nor waits")
            delay = min(delay * 1.3, 0.005)

    def look(self):
        """Says whether all stand still."""
        waits = dict(self.rows("EXECUTE waits"))
        for line in self.having(Status.RUNNING, Status.BLOCKED):
            if waits.get(line.pid) == "PgSleep":
                line.status = Status.PAUSED if line.is_gated else Status.RUNNING
            else:
                line.status = Status.BLOCKED if line.pid in waits else Status.RUNNING
        return not self.having(Status.RUNNING)

    def gets_free(self, lines, seconds):
        """Says whether one of these blocked lines goes on by itself."""
        deadline = time.monotonic() + seconds
        while all(line.status is Status.BLOCKED for line in lines):
            if time.monotonic() > deadline:
                return False
            self.receive(0.005)
            self.settle()
        return True

    def close(self):
        self.observer.connection.close()
        self.gates.connection.close()
        for number in list(self.lines):
            self.hang_up(number)
