"""What a function does to a rule inside a write to another table leaves no old state that excuses a violation."""

import pytest

from production.schemas import HAS_PARENT, declare_accounts, declare_family
from production.session import REJECTED

ORPHAN = "DELETE FROM parent WHERE id = 1"
REWRITE = "ALTER TABLE parent ALTER note TYPE varchar(9)"


def as_job(session, body):
    session.run(f"""CREATE TABLE job (done int);
                    CREATE FUNCTION step() RETURNS int LANGUAGE plpgsql AS $step$BEGIN {body}; RETURN 1; END$step$""")
    return "INSERT INTO job SELECT step()"


@pytest.mark.parametrize("is_cold", [False, True])
@pytest.mark.parametrize("before", [
    REWRITE,
    f"PERFORM icsimp.disable_constraint('has_parent'); {REWRITE}; PERFORM icsimp.enable_constraint('has_parent')",
], ids=["rewrite", "enabled again"])
def test_orphan_is_rejected(admin, session, timing, is_cold, before):
    declare_family(admin, timing)
    job = as_job(admin, f"{before}; {ORPHAN}")
    (session() if is_cold else admin).rejects(job)


def test_rule_that_is_declared_there_tolerates_only_what_it_finds(admin, timing):
    admin.run("CREATE TABLE parent (id int); CREATE TABLE child AS SELECT 1 AS id, 1 AS parent")
    admin.rejects(as_job(admin, f"""INSERT INTO parent VALUES (1);
        PERFORM icsimp.add_constraint('has_parent', $${HAS_PARENT}$$, timing => '{timing}'); {ORPHAN}"""))


def test_rule_that_is_enabled_there_tolerates_what_was_loaded(admin):
    declare_accounts(admin)
    admin.accepts(as_job(admin, """PERFORM icsimp.disable_constraint('one_email');
        INSERT INTO account VALUES (4, 'taken'); PERFORM icsimp.enable_constraint('one_email');
        DELETE FROM account WHERE id = 4; INSERT INTO account VALUES (4, 'taken')"""))


def test_rewrite_of_a_typed_table(admin):
    admin.run("""CREATE TYPE shape AS (id int, size int); CREATE TABLE parent OF shape; INSERT INTO parent VALUES (1);
                 CREATE TABLE child AS SELECT 1 AS id, 1 AS parent""")
    admin.declare("has_parent", HAS_PARENT)
    admin.fails(as_job(admin, f"ALTER TYPE shape ALTER ATTRIBUTE size TYPE bigint CASCADE; {ORPHAN}"),
                REJECTED, "55006")
