"""alter_constraint changes the options that are given, and nothing else."""

import pytest

from production.schemas import FAMILY, HAS_PARENT, declare_family
from production.session import NOT_ALLOWED, REJECTED, TIMINGS

ORPHAN = "INSERT INTO child VALUES (2, 7)"
OPTIONS = "SELECT timing, message, identity, gap, on_violation, summarize FROM icsimp.options('has_parent')"


def alter(arguments):
    return f"SELECT icsimp.alter_constraint('has_parent', {arguments})"


@pytest.mark.parametrize("new", TIMINGS)
def test_a_new_timing_reaches_other_connections(admin, session, timing, new):
    declare_family(admin, timing)
    writer = session()
    writer.rejects(ORPHAN)
    admin.run(alter(f"timing => '{new}'"))
    assert admin.rows("SELECT timing, enabled FROM icsimp.constraints") == [(new, True)]
    writer.rejects(ORPHAN)
    error = writer.attempt(f"BEGIN; {ORPHAN}; INSERT INTO parent VALUES (7); SET CONSTRAINTS ALL IMMEDIATE")
    assert (error is None) == (new == "deferred")


def test_other_options_stay(admin):
    admin.run(FAMILY)
    admin.declare("has_parent", HAS_PARENT, "deferrable", identity="id", on_violation="WARN")
    admin.run(alter("message => 'it''s wrong'"))
    assert admin.rows(OPTIONS) == [("deferrable", "it's wrong", "id", None, "warn", False)]
    admin.run(alter("on_violation => 'reject'"))
    error = admin.fails(ORPHAN, REJECTED).diag
    assert error.message_primary == "it's wrong" and '"has_parent"' in error.context
    admin.run(alter("message => ''"))
    assert admin.rejects(ORPHAN).diag.context is None


def test_a_disabled_rule_stays_disabled(admin):
    declare_family(admin)
    admin.run("SELECT icsimp.disable_constraint('has_parent');" + alter("'row', on_violation => 'reject'"))
    admin.accepts(ORPHAN)
    admin.run("SELECT icsimp.enable_constraint('has_parent')")
    admin.rejects("INSERT INTO child VALUES (3, 7)")


def test_pending_work_is_judged_by_the_old_options(admin):
    declare_family(admin, "deferred")
    admin.run(f"BEGIN; {ORPHAN}")
    admin.rejects(alter("on_violation => 'warn'"))


def test_bad_arguments_change_nothing(keeper, clerk):
    declare_family(keeper)
    before = keeper.rows(OPTIONS)
    assert "'warn'" in keeper.fails(alter("'row', on_violation => 'ignore'"), "22023").diag.message_hint
    keeper.fails(alter("timing => 'never'"), "22023")
    keeper.fails("SELECT icsimp.alter_constraint('nothing')", "42704")
    keeper.fails("SELECT icsimp.add_constraint('other', 'TABLE child', on_violation => NULL)", "22004")
    clerk.fails(alter("on_violation => 'warn'"), NOT_ALLOWED)
    assert keeper.rows(OPTIONS) == before
