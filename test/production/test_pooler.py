"""Clients that share server connections through PgBouncer, in transaction mode, inherit nothing from each other."""

import os
import shutil
import subprocess

import psycopg2
import pytest

from production.schemas import declare_accounts, declare_family
from production.session import Session, wait_until
from support.cluster import SUPERUSER

# Only names the socket file: PgBouncer listens on no network address.
PORT = 6432


@pytest.fixture
def pooled(db):
    """pooled() opens a client of a pool of two server connections, which are used in turn."""
    cluster = db.cluster
    directory = cluster.directory / f"pgbouncer-{db.name}"
    directory.mkdir()
    (directory / "users").write_text(f'"{SUPERUSER}" ""\n')
    (directory / "pgbouncer.ini").write_text("\n".join([
        "[databases]", f"app = host={cluster.host} port={cluster.port} dbname={db.name}",
        "[pgbouncer]", "listen_addr =", f"listen_port = {PORT}", f"unix_socket_dir = {directory}",
        "auth_type = trust", f"auth_file = {directory}/users",
        "pool_mode = transaction", "default_pool_size = 2", "server_round_robin = 1", ""]))
    cluster.give_to_server(directory)
    program = shutil.which("pgbouncer", path=f"{os.environ['PATH']}{os.pathsep}/usr/sbin")
    assert program, "pgbouncer is not installed"
    clients = []

    def connect():
        connection = psycopg2.connect(host=str(directory), port=PORT, dbname="app", user=SUPERUSER)
        connection.autocommit = True
        clients.append(Session(connection))
        return clients[-1]

    with subprocess.Popen([program, "--quiet", directory / "pgbouncer.ini"], **cluster.as_server()) as pgbouncer:
        try:
            wait_until(lambda: cluster.run("pg_isready", "-h", directory, "-p", PORT, "-d", "app",
                                           check=False).returncode == 0)
            yield connect
        finally:
            for client in clients:
                client.close()
            pgbouncer.kill()


def test_clashing_clients(admin, pooled, timing):
    declare_accounts(admin, timing)
    clients = [pooled() for _ in range(3)]
    backends = set()
    for turn in range(6):
        winner, loser = clients[turn % 3], clients[(turn + 1) % 3]
        winner.run(f"BEGIN; INSERT INTO account VALUES ({10 + turn}, '{turn}')")
        loser.run(f"BEGIN; INSERT INTO account VALUES ({20 + turn}, '{turn}')")
        backends |= {client.value("SELECT pg_backend_pid()") for client in (winner, loser)}
        winner.accepts("COMMIT")
        loser.rejects("COMMIT", "one_email")
    assert len(backends) == 2
    assert admin.value("SELECT count(*) FROM one_email") == 1


def test_deferral_and_abandoned_writes_end_with_the_transaction(admin, pooled):
    declare_family(admin, "deferrable")
    careless, careful = pooled(), pooled()
    for _ in range(3):
        careless.accepts("BEGIN; SET CONSTRAINTS has_parent DEFERRED; INSERT INTO child VALUES (2, 7); ROLLBACK")
        careful.accepts("UPDATE child SET parent = 3 - parent WHERE id = 1")
        careful.run("BEGIN")
        careful.rejects("INSERT INTO child VALUES (2, 7)")
        careful.run("ROLLBACK")


def test_rule_declared_through_the_pool_binds_every_server_connection(pooled):
    first, second = pooled(), pooled()
    first.run("BEGIN")
    declare_family(second)
    first.rejects("INSERT INTO child VALUES (2, 7)")
    second.rejects("INSERT INTO child VALUES (2, 7)")
