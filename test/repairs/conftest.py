from production.conftest import admin, clerk, keeper, open_session, roles, session  # noqa: F401
