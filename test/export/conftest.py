import pytest

from export.site import Site
from production.conftest import open_session, roles  # noqa: F401


@pytest.fixture
def site(roles, new_database, open_session):  # noqa: F811
    return Site(new_database(), new_database(extension=False), open_session)
