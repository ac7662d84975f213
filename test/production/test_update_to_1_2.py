"""ALTER EXTENSION UPDATE mends what release 1.1 left open, and names each rule that would now be refused."""

import pytest

from production.schemas import declare_family
from production.session import NOT_ALLOWED

UPDATE = "ALTER EXTENSION icsimp UPDATE"


@pytest.fixture
def old(admin, keeper):
    admin.run("DROP EXTENSION icsimp; CREATE EXTENSION icsimp VERSION '1.1'")
    declare_family(keeper)


def test_sound_rule_draws_no_warning(old, admin, keeper):
    assert admin.warnings_of(UPDATE) == []
    keeper.rejects("INSERT INTO child VALUES (2, 7)")


def test_view_loses_default_privileges_that_its_tables_lack(old, admin, keeper, clerk):
    keeper.run("ALTER DEFAULT PRIVILEGES GRANT SELECT ON TABLES TO clerk; GRANT SELECT ON has_parent TO clerk")
    [warning] = admin.warnings_of(UPDATE)
    assert "has_parent no longer gives clerk" in warning
    clerk.fails("TABLE has_parent", NOT_ALLOWED)


@pytest.mark.parametrize("damage, words", [
    ("ALTER TABLE parent OWNER TO successor", "could not declare it"),
    ("SET session_replication_role = replica; ALTER EVENT TRIGGER icsimp_ddl_end DISABLE;"
     "ALTER TABLE parent SET UNLOGGED; ALTER EVENT TRIGGER icsimp_ddl_end ENABLE ALWAYS", "unlogged rows"),
])
def test_rule_that_would_be_refused_is_named_and_enforced(old, admin, session, damage, words):
    session().run(damage)
    [warning] = admin.warnings_of(UPDATE)
    assert "has_parent" in warning and words in warning
    admin.rejects("INSERT INTO child VALUES (2, 7)")


def test_schema_is_closed_to_other_roles(old, admin, clerk):
    admin.run("GRANT CREATE ON SCHEMA icsimp TO clerk")
    admin.run(UPDATE)
    clerk.fails("CREATE TABLE icsimp.mine ()", NOT_ALLOWED)


def test_object_that_was_put_into_the_schema_stops_the_update(old, admin, clerk):
    admin.run("GRANT CREATE ON SCHEMA icsimp TO clerk")
    clerk.run("CREATE FUNCTION icsimp.repaired(bigint, int) RETURNS bigint RETURN 1")
    assert "repaired" in str(admin.fails(UPDATE, NOT_ALLOWED))


@pytest.mark.parametrize("contents", ["SELECT", "CREATE DOMAIN icsimp.measure AS text"])
def test_database_owner_cannot_prepare_the_schema(db, admin, keeper, session, contents):
    admin.run(f"DROP EXTENSION icsimp; DROP SCHEMA icsimp; ALTER DATABASE {db.name} OWNER TO keeper")
    keeper.run(f"CREATE SCHEMA icsimp; {contents}; ALTER DATABASE {db.name} SET row_security = off")
    session().fails("CREATE EXTENSION icsimp", NOT_ALLOWED)
