"""For every construct that has a simplified test, a write reads as many buffers in a large table as in a small one."""

import contextlib

import pytest

import company
from support.cluster import Cluster
from support.database import Database

SIZES = (10_000, 1_000_000)
SETTINGS = {
    "shared_buffers": "512MB", "maintenance_work_mem": "256MB", "wal_level": "minimal", "max_wal_senders": 0,
    "autovacuum": "off",
    "max_parallel_workers_per_gather": 0,  # What a worker reads would not be counted.
}


def is_flat(small, large):
    """The larger B-trees are a level deeper, so a probe reads three pages instead of two. A scan reads thousands."""
    return large <= small * 1.5 + 10


@pytest.fixture(scope="module")
def server():
    with Cluster(SETTINGS) as server:
        for size in SIZES:
            server.create_database(f"rows_{size}")
            with contextlib.closing(Database(server, f"rows_{size}")) as db:
                company.load(db, size)
        server.psql("CHECKPOINT")  # Keeps recovery short, should a test crash the server.
        yield server
        assert not server.crashes()


@pytest.fixture
def databases(server):
    server.wait_until_ready()
    connected = [Database(server, f"rows_{size}") for size in SIZES]
    yield connected
    for db in connected:
        db.close()


def declare(databases, rule, timing="statement"):
    for db in databases:
        db.execute("SELECT icsimp.add_constraint('rule', %s, %s, replace => true)", [rule, timing])


def buffers(databases, write, accepted=True):
    return [company.warm_cost(db, company.BUFFERS, write, accepted) for db in databases]


@pytest.mark.parametrize("name", company.CONSTRUCTS)
def test_buffers_per_write_stay_flat(databases, name):
    construct = company.CONSTRUCTS[name]
    # 'row' runs the pre-tests, and 'deferred' the post-tests.
    for timing in ("statement", "row", "deferred"):
        declare(databases, construct["rule"], timing)
        assert databases[0].rows("SELECT relation, operation, test FROM icsimp.explain('rule') WHERE strategy = 'full' "
                                 "AND test <> 'plain' AND operation <> 'TRUNCATE'") == []
        for write, accepted in company.writes(construct):
            small, large = buffers(databases, write, accepted)
            assert is_flat(small, large), f"{write}, timing {timing}: {small} buffers grew to {large}"


def test_the_count_sees_a_check_that_scans(databases):
    declare(databases, "SELECT e.id FROM emp e JOIN dept d ON d.note = e.note")
    small, large = buffers(databases, "INSERT INTO emp (note) VALUES (1)")
    assert large > 50 * small


@pytest.mark.parametrize("name", ["not_exists", "join", "at_most", "correlated_aggregate", "left_join", "window_lag"])
def test_a_bulk_write_scans_no_large_table(databases, name):
    declare(databases, company.CONSTRUCTS[name]["rule"])
    write = "INSERT INTO emp (id, dept) SELECT 9000000 + i, i * 2 FROM generate_series(1, 1000) i"
    assert company.cost(databases[-1], company.ROWS_READ, write) < SIZES[-1] / 10
