import contextlib

import pytest

from citus.fleet import Fleet
from production.conftest import open_session  # noqa: F401
from support.citus import ABSENT, has_citus, started_citus


@pytest.fixture(scope="module")
def citus():
    if not has_citus():
        pytest.skip(ABSENT)
    with started_citus() as started:
        for node in started.nodes:
            node.psql("CREATE ROLE keeper LOGIN; CREATE ROLE clerk LOGIN")
        yield started


@pytest.fixture
def new_fleet(citus, new_database, open_session):  # noqa: F811
    with contextlib.ExitStack() as stack:
        yield lambda workers=2: Fleet(new_database(), citus, stack.enter_context(citus.database(workers)), open_session)
    assert [crash for node in citus.nodes for crash in node.crashes()] == []


@pytest.fixture
def fleet(new_fleet):
    return new_fleet()
