"""A Citus cluster of throwaway servers on loopback."""

from __future__ import annotations

import contextlib
import itertools
import os
import subprocess
from pathlib import Path
from typing import Iterator

from support.cluster import Cluster, Settings

ABSENT = "Citus is not installed in this PostgreSQL. Install version 13.2 or later to run this."
SETTINGS: Settings = {"shared_preload_libraries": "citus", "wal_level": "logical", "max_prepared_transactions": 200,
                      "citus.node_conninfo": "sslmode=disable", "citus.shard_count": 4}


def has_citus() -> bool:
    shared = subprocess.check_output([os.environ.get("PG_CONFIG") or "pg_config", "--sharedir"], text=True).strip()
    return (Path(shared) / "extension" / "citus.control").exists()


class Citus:
    def __init__(self, coordinator: Cluster, workers: list[Cluster]) -> None:
        self.coordinator = coordinator
        self.workers = workers
        self.nodes = [coordinator, *workers]
        self._numbers = itertools.count(1)

    @contextlib.contextmanager
    def database(self, workers: int = 2) -> Iterator[str]:
        """Gives the name of a new one. With no workers, the coordinator holds the shards."""
        name = f"spread_{next(self._numbers)}"
        for node in self.nodes[:workers + 1]:
            node.create_database(name, extension=False)
            node.psql("CREATE EXTENSION citus", name)
        self.coordinator.psql(f"SELECT citus_set_coordinator_host('127.0.0.1', {self.coordinator.port})", name)
        for worker in self.workers[:workers]:
            self.coordinator.psql(f"SELECT citus_add_node('127.0.0.1', {worker.port})", name)
        if workers == 0:
            self.coordinator.psql("UPDATE pg_dist_node SET shouldhaveshards = true", name)
        try:
            yield name
        finally:
            for node in self.nodes[:workers + 1]:
                node.run("dropdb", "--force", name, check=False)


@contextlib.contextmanager
def started_citus() -> Iterator[Citus]:
    with contextlib.ExitStack() as stack:
        coordinator, *workers = (stack.enter_context(Cluster(SETTINGS, tcp=True)) for _ in range(3))
        yield Citus(coordinator, workers)
