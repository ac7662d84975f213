"""A test's own database, and its connections."""

from __future__ import annotations

from typing import Any

from support.cluster import SUPERUSER, Cluster


class Database:
    """execute(), rows() and value() share one autocommit superuser connection; connect() opens more."""

    def __init__(self, cluster: Cluster, name: str) -> None:
        self.cluster = cluster
        self.name = name
        self.dsn = cluster.dsn(name)
        self._connections: list[Any] = []
        self.connection = self.connect()

    def connect(self, user: str = SUPERUSER, autocommit: bool = True, **options: Any) -> Any:
        """A psycopg2 connection that close() closes."""
        self._connections.append(self.cluster.connect(self.name, user, autocommit, **options))
        return self._connections[-1]

    def execute(self, sql: str, parameters: Any = None) -> Any:
        """Returns the cursor."""
        cursor = self.connection.cursor()
        cursor.execute(sql, parameters)
        return cursor

    def rows(self, sql: str, parameters: Any = None) -> list[tuple[Any, ...]]:
        return list(self.execute(sql, parameters))

    def value(self, sql: str, parameters: Any = None) -> Any:
        [(value,)] = self.rows(sql, parameters)
        return value

    def close(self) -> None:
        for connection in self._connections:
            connection.close()
