"""The extension itself, in a database that has Citus."""

import pytest

from citus.fleet import LAYOUT
from export.tenants import ORPHANS, TABLES
from production.session import NOT_SUPPORTED, REJECTED

ORPHAN = "INSERT INTO member VALUES (1, 1, 1)"


@pytest.fixture
def admin(fleet):
    fleet.admin.run("CREATE EXTENSION icsimp")
    fleet.admin.run(TABLES)
    return fleet.admin


@pytest.mark.parametrize("timing", ["row", "statement", "deferred"])
def test_local_tables_are_checked(fleet, admin, timing):
    admin.declare("r", ORPHANS, timing)
    assert fleet.verdict(ORPHAN, admin) == REJECTED
    assert fleet.verdict(f"INSERT INTO team VALUES (1, 1); {ORPHAN}", admin) is None


@pytest.mark.parametrize("unsafe", ["off", "on"])
@pytest.mark.parametrize("layout", [LAYOUT, "SELECT create_reference_table('team')",
                                    "SELECT citus_add_local_table_to_metadata('team')"])
def test_a_rule_on_a_citus_table_is_refused(admin, layout, unsafe):
    admin.run(layout)
    admin.run(f"SET citus.enable_unsafe_triggers = {unsafe}")
    error = admin.attempt(f"SELECT icsimp.add_constraint('r', $${ORPHANS}$$)")
    assert error.pgcode == NOT_SUPPORTED and "icsimp.export" in error.diag.message_hint


@pytest.mark.parametrize("unsafe", ["off", "on"])
@pytest.mark.parametrize("is_fresh", [False, True])
@pytest.mark.parametrize("change", [
    "SELECT create_distributed_table('member', 'tenant_id')",
    "SELECT create_distributed_table_concurrently('member', 'tenant_id')",
    "SELECT create_reference_table('member')",
    "SELECT citus_add_local_table_to_metadata('member')",
    "ALTER TABLE member ADD FOREIGN KEY (pay) REFERENCES plan"])
def test_a_table_with_a_rule_stays_local(fleet, admin, change, is_fresh, unsafe):
    admin.run("SELECT create_reference_table('plan')")
    admin.declare("r", ORPHANS)
    session = fleet.session("postgres") if is_fresh else admin
    session.run(f"SET citus.enable_unsafe_triggers = {unsafe}")
    error = session.attempt(change)
    assert error is not None
    # Otherwise Citus has refused before anything could load the library.
    if change.startswith("SELECT") and (not is_fresh or (unsafe == "on" and "table(" in change)):
        assert "icsimp.export" in error.diag.message_hint
    assert fleet.verdict(ORPHAN, fleet.session("postgres")) == REJECTED


def test_a_single_node_does_not_copy_the_triggers(new_fleet):
    fleet = new_fleet(workers=0)
    fleet.admin.run(f"CREATE EXTENSION icsimp; {TABLES}")
    fleet.admin.declare("r", ORPHANS)
    session = fleet.session("postgres", **{"citus.enable_unsafe_triggers": "on"})
    assert "icsimp.export" in str(session.attempt("SELECT create_distributed_table('member', 'tenant_id')"))
