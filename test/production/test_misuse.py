"""icsimp's functions gain a role nothing when it attaches or calls them by hand, and misuse crashes nothing."""

import pytest

from production.schemas import FAMILY, HAS_PARENT, declare_accounts, declare_family
from production.session import REJECTED


def copies_of_the_triggers(admin, table):
    return [definition for definition, in admin.rows(
        "SELECT pg_get_triggerdef(oid) FROM pg_trigger WHERE tgrelid = %s::regclass", [table])]


@pytest.mark.parametrize("columns", ["id int, email text, note text", "id point"], ids=["same shape", "other shape"])
def test_triggers_copied_to_another_table_reveal_nothing(admin, keeper, clerk, timing, columns):
    declare_accounts(keeper, timing)
    clerk.run(f"CREATE TABLE desk.probe ({columns})")
    for definition in copies_of_the_triggers(admin, "account"):
        clerk.attempt(definition.replace(" ON public.account ", " ON desk.probe "))
    for write in "INSERT INTO desk.probe VALUES (4, 'taken')", "INSERT INTO desk.probe VALUES ('1,1')", \
                 "DELETE FROM desk.probe", "TRUNCATE desk.probe":
        error = clerk.attempt(write)
        assert error is None or error.pgcode not in (REJECTED, "XX000", None), write
    assert keeper.is_enabled("one_email")
    keeper.rejects("INSERT INTO account VALUES (4, 'taken')")
    keeper.accepts("INSERT INTO account VALUES (4, 'a')")
    keeper.accepts("SELECT icsimp.drop_constraint('one_email')")


def test_triggers_copied_to_a_strangers_view_make_no_rule(admin, keeper, clerk):
    keeper.run(FAMILY + "GRANT SELECT, TRIGGER ON parent, child TO clerk")
    keeper.declare("has_parent", HAS_PARENT)
    definitions = [copy for table in ("has_parent", "parent", "child") for copy in copies_of_the_triggers(admin, table)]
    keeper.run("SELECT icsimp.drop_constraint('has_parent'); REVOKE TRIGGER ON parent, child FROM clerk")
    clerk.run(f"CREATE VIEW has_parent AS {HAS_PARENT}")
    for definition in definitions:
        clerk.attempt(definition)
    clerk.attempt("SELECT icsimp.enable_constraint('has_parent')")
    clerk.attempt(f"CREATE OR REPLACE VIEW has_parent AS {HAS_PARENT}")
    keeper.accepts("ALTER TABLE child ADD age int; CREATE TABLE stepchild () INHERITS (child)")
    keeper.accepts("INSERT INTO child VALUES (2, 7); INSERT INTO stepchild VALUES (3, 7)")


def test_internal_functions_misused_by_hand_raise_ordinary_errors(admin, keeper, clerk):
    declare_accounts(keeper)
    functions = admin.rows("""SELECT oid::regproc::text, prorettype = 'trigger'::regtype, proargtypes::regtype[]::text[]
                              FROM pg_proc WHERE pronamespace = 'icsimp'::regnamespace""")
    samples = {"regclass": "'one_email'::regclass", "oid": "'one_email'::regclass::oid", "text": "'one_email'",
               "boolean": "true", "integer": "1", "record": "ROW(4, 'taken')", '"any"': "ROW(4, 'taken')",
               "anyelement": "ROW(4, 'taken', NULL)::account"}
    attempts = []
    for name, is_trigger, types in functions:
        for arguments in [samples.get(type, "NULL") for type in types], ["NULL" for _ in types]:
            attempts.append(f"SELECT {name}({', '.join(arguments)})")
        for event in ("BEFORE INSERT ON desk.own FOR EACH ROW", "AFTER INSERT ON desk.own FOR EACH ROW",
                      "BEFORE INSERT ON desk.own", "AFTER TRUNCATE ON desk.own") * is_trigger:
            attempts.append(f"CREATE TRIGGER t {event} EXECUTE FUNCTION {name}('x'); "
                            "INSERT INTO desk.own VALUES (1); TRUNCATE desk.own; DROP TRIGGER t ON desk.own")
    clerk.run("CREATE TABLE desk.own (id int)")
    for attempt in attempts:
        error = clerk.attempt(attempt)
        assert error is None or error.pgcode not in (REJECTED, "XX000", None), attempt
    keeper.rejects("INSERT INTO account VALUES (4, 'taken')")


@pytest.mark.parametrize("ddl", ["CREATE TABLE desk.heir () INHERITS (desk.own)",
                                 "ALTER TABLE desk.own RENAME TO mine"])
def test_hand_made_rule_puts_no_trigger_on_the_table_of_another_role(admin, keeper, clerk, ddl):
    keeper.run(FAMILY)
    clerk.run("CREATE TABLE desk.own (id int)")
    clerk.declare("desk.model", "SELECT 1 FROM desk.own", "deferrable")
    definitions = copies_of_the_triggers(admin, "desk.model") + copies_of_the_triggers(admin, "desk.own")
    clerk.run("SELECT icsimp.drop_constraint('desk.model'); CREATE VIEW desk.model AS SELECT 1 FROM desk.own, child")
    for statement in *definitions, ddl:
        clerk.attempt(statement)
    assert copies_of_the_triggers(admin, "child") == []
    keeper.accepts("INSERT INTO child VALUES (2, 2)")


def test_copied_triggers_do_not_enable_the_rule_of_another_role(admin, keeper, clerk):
    declare_family(keeper)
    definitions = copies_of_the_triggers(admin, "child")
    keeper.run("SELECT icsimp.disable_constraint('has_parent')")
    clerk.run("CREATE TABLE desk.own (id int)")
    for definition in definitions:
        clerk.attempt(definition.replace(" ON public.child ", " ON desk.own "))
    clerk.attempt("CREATE TABLE desk.heir () INHERITS (desk.own)")
    assert not keeper.is_enabled("has_parent")


@pytest.mark.parametrize("query, arguments", [
    ("TABLE desk.own", ""),
    ("TABLE desk.own", "'1', 'never', 'query', '', ''"),
    ("SELECT id FROM desk.own WHERE random() < 1", "'1', 'statement', 'query', 'public', ''"),
    ("SELECT id FROM desk.own", "'1', 'statement', 'query', '\"', ''"),
], ids=["no arguments", "bad timing", "bad query", "bad search path"])
def test_hand_made_marker_does_not_break_the_reports_of_other_roles(keeper, clerk, query, arguments):
    declare_family(keeper)
    clerk.run(f"CREATE TABLE desk.own (id int); CREATE VIEW desk.fake AS {query}")
    clerk.attempt(f"CREATE TRIGGER t BEFORE INSERT ON desk.fake EXECUTE FUNCTION icsimp.declaration({arguments})")
    assert keeper.is_enabled("has_parent")
    assert len(keeper.rows("SELECT * FROM icsimp.pretest('INSERT INTO child VALUES (2, 7)')")) == 1


@pytest.mark.parametrize("action", [
    "INSERT INTO item VALUES (0)",
    "TRUNCATE parent, child",
    "ALTER TABLE item ADD PRIMARY KEY (id); TRUNCATE parent, child; SET CONSTRAINTS ALL IMMEDIATE",
    "PERFORM icsimp.disable_constraint('impure')",
    "PERFORM icsimp.drop_constraint('impure')",
    "PERFORM icsimp.add_constraint('impure', 'SELECT 1 FROM child WHERE id < 0', replace => true)",
    "PERFORM icsimp.pretest('INSERT INTO child VALUES (2, 7)')",
    "DISCARD PLANS",
], ids=lambda action: action[:34])
def test_function_that_is_wrongly_marked_immutable_crashes_nothing(admin, session, action):
    declare_family(admin, "deferred")
    admin.run(f"""CREATE TABLE item (id int);
                  CREATE FUNCTION act() RETURNS void LANGUAGE plpgsql AS $$ BEGIN {action}; END $$;
                  CREATE FUNCTION lie(int) RETURNS boolean IMMUTABLE LANGUAGE plpgsql
                      AS 'BEGIN PERFORM act(); RETURN false; END'""")
    admin.declare("impure", "SELECT 1 FROM item WHERE lie(id)")
    writer = session()
    error = writer.attempt("INSERT INTO item VALUES (1), (2)")
    assert error is None or error.pgcode not in ("XX000", None), str(error)
    writer.rejects("INSERT INTO child VALUES (2, 7)")
