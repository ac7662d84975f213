"""Fixtures for every Python test. A test fails if a server process crashes while it runs."""

import contextlib
import itertools
import signal
import zlib

import pytest

from support.cluster import Cluster
from support.database import Database

TEMPLATE = "icsimp_template"
database_numbers = itertools.count(1)


def pytest_addoption(parser):
    parser.addoption("--one-case", action="store_true", help="run each test with one choice of its parameters")


def pytest_collection_modifyitems(config, items):
    if config.getoption("--one-case"):
        # By a hash, since the first choice would be the same timing or isolation level in every test.
        shuffled = sorted(items, key=lambda item: zlib.crc32(item.nodeid.encode()))
        chosen = set({item.nodeid.partition("[")[0]: item for item in shuffled
                      if not item.get_closest_marker("slow")}.values())
        items[:] = [item for item in items if item in chosen]


def pytest_configure():
    # Tear the fixtures down, and so stop the servers, when the run is killed.
    for fatal in (signal.SIGTERM, signal.SIGHUP):
        signal.signal(fatal, signal.default_int_handler)


@pytest.fixture(scope="session")
def cluster():
    """The server that tests share. One that stops or reconfigures a server takes new_cluster instead."""
    with Cluster() as shared:
        shared.create_database(TEMPLATE)
        yield shared


@pytest.fixture
def new_cluster():
    """new_cluster(settings, ...) starts a private Cluster, which lasts until the test ends."""
    started = []
    with contextlib.ExitStack() as stack:
        def start(*arguments, **options):
            started.append(stack.enter_context(Cluster(*arguments, **options)))
            return started[-1]

        yield start
        fail_on([crash for private in started for crash in private.crashes()])


@pytest.fixture
def new_database(cluster):
    """new_database(extension=True) makes a Database in the shared server, which lasts until the test ends."""
    log_start = cluster.log_size()
    created = []

    def create(extension=True):
        name = f"test_{next(database_numbers)}"
        with contextlib.closing(cluster.connect()) as admin:
            admin.cursor().execute(f"CREATE DATABASE {name} TEMPLATE {TEMPLATE if extension else 'template0'}")
        created.append(Database(cluster, name))
        return created[-1]

    yield create
    for database in created:
        database.close()
    if crashes := cluster.crashes(log_start):
        cluster.restart()
        fail_on(crashes)
    for database in created:
        drop_database(cluster, database.name)


@pytest.fixture
def db(new_database):
    """A fresh Database with the extension: db.execute(), db.rows(), db.value(), db.connect(), db.name, db.dsn."""
    return new_database()


@pytest.fixture
def conn(db):
    """An autocommit psycopg2 connection to db."""
    return db.connection


@pytest.fixture
def connect(db):
    """connect(user=..., autocommit=True) opens another psycopg2 connection to db."""
    return db.connect


def fail_on(crashes):
    if crashes:
        pytest.fail("the server crashed:\n" + "\n".join(crashes), pytrace=False)


def drop_database(cluster, name):
    with contextlib.closing(cluster.connect()) as admin:
        cursor = admin.cursor()
        cursor.execute("SELECT gid FROM pg_prepared_xacts WHERE database = %s", [name])
        for (gid,) in cursor.fetchall():
            with contextlib.closing(cluster.connect(name)) as inside:
                inside.cursor().execute("ROLLBACK PREPARED %s", [gid])
        cursor.execute(f"DROP DATABASE IF EXISTS {name} WITH (FORCE)")
