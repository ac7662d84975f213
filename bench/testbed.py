"""The server and the loaded tables that samples are taken on.

Guards take turns on the same tables, which are put back after each sample, so none gets a luckier layout.
"""

from __future__ import annotations

import contextlib
import os
import time
from dataclasses import dataclass
from pathlib import Path
from typing import Any, Iterator

from bench.guards import Guard
from bench.workloads import Workload
from support.cluster import Cluster

SETTINGS = {
    "shared_buffers": "4GB",  # Holds the largest workload. Pages that are never used cost no memory.
    "maintenance_work_mem": "512MB",
    "synchronous_commit": "off",
    "fsync": "off",
    "wal_level": "minimal",
    "max_wal_senders": 0,
    "max_wal_size": "8GB",
    "checkpoint_timeout": "1h",
    "autovacuum": "off",
}
SAMPLE_TIMEOUT = "30s"


@dataclass(frozen=True)
class Data:
    """A workload at a size. Rows 0 to size - 1 are loaded; samples write the rows after them."""

    workload: Workload
    size: int

    def fill(self, template: str, **more: str) -> str:
        return template.format(size=self.size, keys=self.size // self.workload.rows_per_key, **more)

    def row(self, number: str, one_key: bool = False) -> str:
        # A prime stride sends consecutive rows to distant keys.
        return self.fill(self.workload.row, i=number, key="0" if one_key else self.fill(f"{number} * 7919 % {{keys}}"))

    def rows(self, first: int, count: int, one_key: bool = False) -> str:
        return f"SELECT {self.row('i', one_key)} FROM generate_series({first}::bigint, {first + count - 1}) i"


class Testbed:
    def __init__(self, cluster: Cluster) -> None:
        self.cluster = cluster
        self.connection = cluster.connect()
        self.schema = "public"
        self._loaded: dict[str, str] = {}  # The schema that holds each set of tables.
        self._cores = os.sched_getaffinity(0)
        self._confine({min(self._cores)})

    def _confine(self, cores: set[int]) -> None:
        """One session runs on one core. Otherwise its speed depends on where the WAL writer happens to be woken."""
        postmaster = (Path(self.execute("SHOW data_directory").fetchone()[0]) / "postmaster.pid").read_text().split()[0]
        for pid in (0, int(postmaster), *(pid for pid, in self.execute("SELECT pid FROM pg_stat_activity"))):
            with contextlib.suppress(ProcessLookupError):
                os.sched_setaffinity(pid, cores)

    def execute(self, sql: str) -> Any:
        cursor = self.connection.cursor()
        if sql:
            cursor.execute(sql)
        return cursor

    def seconds(self, sql: str, connection: Any = None) -> float:
        cursor = (connection or self.connection).cursor()
        start = time.perf_counter()
        cursor.execute(sql)
        return time.perf_counter() - start

    def new_connection(self) -> contextlib.closing[Any]:
        return contextlib.closing(self.cluster.connect(options=f"-c search_path={self.schema},public"))

    def pgbench(self, *arguments: str, script: str = "") -> str:
        environment = {**self.cluster.env, "PGOPTIONS": f"-c search_path={self.schema},public"}
        return self.cluster.run("pgbench", *arguments, input=script, env=environment).stdout

    def use(self, data: Data, guard: Guard) -> None:
        """Puts the tables on the search path, loading them on first use."""
        workload = data.workload
        script = f"""
            {data.fill(workload.tables)};
            INSERT INTO {workload.table} {data.rows(0, data.size)};
            ALTER TABLE {workload.table} ADD PRIMARY KEY ({workload.primary_key});
            {guard.indexes or workload.indexes}"""
        if self.enter_schema(script):
            self.execute(script)
            self.settle()

    def enter_schema(self, contents: str) -> bool:
        """Puts the schema for `contents` on the search path. True if it is new, and so still to be filled."""
        is_new = contents not in self._loaded
        self.schema = self._loaded.setdefault(contents, f"data_{len(self._loaded)}")
        self.execute(f"SET search_path = {self.schema}, public")
        if is_new:
            self.execute(f"CREATE SCHEMA {self.schema}")
        return is_new

    def settle(self) -> None:
        """Leaves the tables of the schema with statistics, and with no work for a sample to inherit."""
        tables = self.execute("SELECT tablename FROM pg_tables WHERE schemaname = current_schema")
        self.execute(f"VACUUM (FREEZE, ANALYZE) {', '.join(name for name, in tables)}")
        self.flush()

    def create_missing_indexes(self) -> None:
        statements = [statement for statement, in self.execute("SELECT statement FROM icsimp.missing_indexes()")]
        for statement in dict.fromkeys(statements):
            self.execute(statement)
        if statements:
            self.settle()

    def unload(self) -> None:
        for schema in self._loaded.values():
            self.execute(f"DROP SCHEMA {schema} CASCADE")
        self._loaded.clear()

    def flush(self) -> None:
        """Writes out what is pending, so that no sample pays for it."""
        self.execute("CHECKPOINT")
        os.sync()

    @contextlib.contextmanager
    def installed(self, guard: Guard) -> Iterator[None]:
        self.execute(guard.install)
        self.execute(f"SET statement_timeout = '{SAMPLE_TIMEOUT}'")
        try:
            yield
        finally:
            self.execute("RESET statement_timeout")
            self.execute(guard.remove)

    @contextlib.contextmanager
    def guarded(self, data: Data, guard: Guard, prepare: str = "") -> Iterator[None]:
        """Runs `prepare` unchecked and installs the guard. Afterwards removes it, and the rows that were added."""
        self.use(data, guard)
        self.execute(prepare)
        try:
            with self.installed(guard):
                yield
        finally:
            for table in filter(None, (data.workload.table, data.workload.delete_from)):
                self.execute(f"DELETE FROM {table} WHERE id >= {data.size}")
                self.execute(f"VACUUM (INDEX_CLEANUP ON) {table}")

    @contextlib.contextmanager
    def on_all_cores(self) -> Iterator[None]:
        self._confine(self._cores)
        try:
            yield
        finally:
            self._confine({min(self._cores)})

    @contextlib.contextmanager
    def durable(self) -> Iterator[None]:
        """Commits wait for the disk, and all cores are used."""
        self.flush()
        self._set_durability("on")
        try:
            with self.on_all_cores():
                yield
        finally:
            self._set_durability("off")

    def _set_durability(self, state: str) -> None:
        self.cluster.configure({"fsync": state, "synchronous_commit": state})
        self.cluster.reload()
        while self.execute("SHOW fsync").fetchone() != (state,):
            time.sleep(0.01)
