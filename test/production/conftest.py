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


@pytest.fixture(scope="module")
def roles(cluster):
    cluster.psql("CREATE ROLE keeper LOGIN; CREATE ROLE clerk LOGIN; CREATE ROLE successor LOGIN")
    yield
    cluster.psql("DROP ROLE keeper, clerk, successor")


@pytest.fixture
def keeper(roles, admin, session):
    """An ordinary role that owns the tables and their rules."""
    admin.run("GRANT CREATE ON SCHEMA public TO keeper, clerk, successor; CREATE SCHEMA desk AUTHORIZATION clerk")
    return session("keeper")


@pytest.fixture
def clerk(keeper, session):
    """An ordinary role that owns only the schema `desk`."""
    return session("clerk")
