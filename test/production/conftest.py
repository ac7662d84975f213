import contextlib

import pytest

from production.session import TIMINGS, Session


@pytest.fixture
def open_session():
    """open_session(cluster, database, user=..., setting=...) opens a Session that lasts until the test ends."""
    with contextlib.ExitStack() as stack:
        yield lambda *where, **settings: stack.enter_context(contextlib.closing(Session.open(*where, **settings)))


@pytest.fixture
def session(db, open_session):
    """session(user=..., setting=...) opens another Session in the test's database."""
    return lambda *user, **settings: open_session(db.cluster, db.name, *user, **settings)


@pytest.fixture
def admin(session):
    return session()


@pytest.fixture(params=TIMINGS)
def timing(request):
    return request.param
