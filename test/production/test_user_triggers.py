"""The stored rows decide, whatever the user's own triggers do and however their names sort."""

import pytest

from production.scenario import Scenario, no, ok, ok_as_a_whole
from production.schemas import FAMILY, HAS_PARENT, declare_family


def trigger(name, event, body, level="ROW"):
    return f"""
        CREATE FUNCTION "{name}"() RETURNS trigger LANGUAGE plpgsql AS $$ BEGIN {body} END $$;
        CREATE TRIGGER "{name}" {event} FOR EACH {level} EXECUTE FUNCTION "{name}"();"""


REDIRECT = "NEW.parent := coalesce(NEW.note::int, NEW.parent); RETURN NEW;"
SKIP = "RETURN CASE WHEN NEW.note IS NULL THEN NEW END;"
ADD_PARENT = "INSERT INTO parent SELECT NEW.parent WHERE NEW.note = 'add'; RETURN NEW;"
REMOVE_PARENT = "DELETE FROM parent WHERE id = NEW.parent AND NEW.note = 'remove'; RETURN NEW;"

# Triggers fire in name order, so "!" comes before icsimp's and "~" after them.
SCENARIOS = {
    "first_before_trigger_alters_the_row": (trigger("!", "BEFORE INSERT OR UPDATE ON child", REDIRECT), [
        no("INSERT INTO child VALUES (2, 1, '7')"),
        ok("INSERT INTO child VALUES (2, 7, '1')"),
        no("UPDATE child SET note = '7' WHERE id = 1"),
    ]),
    "last_before_trigger_alters_the_row": (trigger("~", "BEFORE INSERT OR UPDATE ON child", REDIRECT), [
        no("INSERT INTO child VALUES (2, 1, '7')"),
        ok("INSERT INTO child VALUES (2, 7, '1')"),
        no("UPDATE child SET note = '7' WHERE id = 1"),
        no("COPY child FROM STDIN CSV", "3,1,7\n"),
    ]),
    "last_before_trigger_skips_the_row": (trigger("~", "BEFORE INSERT ON child", SKIP)
                                          + trigger("~~", "BEFORE INSERT ON parent", SKIP), [
        ok("INSERT INTO child VALUES (2, 7, 'skip')"),
        no("WITH p AS (INSERT INTO parent VALUES (7, 'skip')) INSERT INTO child VALUES (2, 7)"),
    ]),
    "last_before_trigger_writes": (trigger("~", "BEFORE INSERT ON child", ADD_PARENT)
                                   + trigger("~~", "BEFORE INSERT ON child", REMOVE_PARENT), [
        no("INSERT INTO child VALUES (2, 2, 'remove')"),
        ok_as_a_whole("INSERT INTO child VALUES (2, 7, 'add')"),
    ]),
    **{f"{place}_after_trigger_writes": (trigger(name, "AFTER INSERT ON child", ADD_PARENT)
                                         + trigger(name * 2, "AFTER INSERT ON child", REMOVE_PARENT), [
        no("INSERT INTO child VALUES (2, 2, 'remove')"),
        ok_as_a_whole("INSERT INTO child VALUES (2, 7, 'add'), (3, 8, 'add')"),
        no("INSERT INTO child VALUES (4, 10, 'add'), (5, 11, NULL)"),
        ok_as_a_whole("COPY child FROM STDIN CSV", "4,10,add\n"),
        no("COPY child FROM STDIN CSV", "5,2,remove\n"),
    ]) for place, name in [("first", "!"), ("last", "~")]},
    "last_statement_trigger_completes_the_change": (trigger(
        "~", "AFTER INSERT ON child REFERENCING NEW TABLE AS added",
        "INSERT INTO parent SELECT parent FROM added WHERE note = 'add'; RETURN NULL;", "STATEMENT"), [
        ok_as_a_whole("INSERT INTO child VALUES (2, 7, 'add')"),
        ok_as_a_whole("COPY child FROM STDIN CSV", "3,8,add\n"),
        no("INSERT INTO child VALUES (4, 10)"),
    ]),
    "first_statement_trigger_starts_the_change": (trigger(
        "!", "BEFORE INSERT ON parent", "DELETE FROM parent; RETURN NULL;", "STATEMENT"), [
        no("INSERT INTO parent VALUES (2)"),
        ok_as_a_whole("INSERT INTO parent VALUES (1)"),
    ]),
    "trigger_on_a_table_outside_the_rule": ("CREATE TABLE inbox (id int, parent int, note text);" + trigger(
        "file", "AFTER INSERT ON inbox", "INSERT INTO child VALUES (NEW.id, NEW.parent);" + ADD_PARENT), [
        no("INSERT INTO inbox VALUES (2, 7)"),
        ok_as_a_whole("INSERT INTO inbox VALUES (2, 7, 'add'), (3, 8, 'add')"),
        no("COPY inbox FROM STDIN CSV", "4,10,\n"),
        ok_as_a_whole("COPY inbox FROM STDIN CSV", "4,10,add\n"),
    ]),
    "trigger_swallows_errors": (trigger(
        "~", "AFTER INSERT ON child",
        "BEGIN INSERT INTO parent VALUES (NEW.parent); PERFORM 1 / NEW.note::int;"
        "EXCEPTION WHEN OTHERS THEN NULL; END; RETURN NULL;"), [
        no("INSERT INTO child VALUES (2, 7, '0')"),
        ok_as_a_whole("INSERT INTO child VALUES (2, 7, '1')"),
    ]),
    "truncate_trigger_refills_the_table": (trigger(
        "~", "AFTER TRUNCATE ON parent", "INSERT INTO parent VALUES (1); RETURN NULL;", "STATEMENT"), [
        ok("TRUNCATE parent"),
        ok("INSERT INTO parent VALUES (2); INSERT INTO child VALUES (2, 2)"),
        no("TRUNCATE parent"),
    ]),
}


@pytest.mark.parametrize("name", SCENARIOS)
def test_user_trigger(session, name, timing):
    triggers, steps = SCENARIOS[name]
    Scenario(FAMILY + triggers, HAS_PARENT, steps).play(session, timing)


def deferred_trigger(body):
    return f"""
        CREATE TABLE inbox (id int, parent int, note text);
        CREATE FUNCTION late() RETURNS trigger LANGUAGE plpgsql AS $$ BEGIN {body}; RETURN NULL; END $$;
        CREATE CONSTRAINT TRIGGER "~" AFTER INSERT ON inbox INITIALLY DEFERRED FOR EACH ROW EXECUTE FUNCTION late()"""


def test_write_by_a_deferred_trigger_is_judged(admin, session, timing):
    declare_family(admin, timing)
    admin.run(deferred_trigger("INSERT INTO child VALUES (NEW.id, NEW.parent)"))
    for writer in admin, session():
        writer.run("BEGIN; INSERT INTO inbox VALUES (2, 7)")
        writer.rejects("COMMIT")
    session().accepts("INSERT INTO inbox VALUES (2, 2)")


def test_deferred_trigger_completes_a_deferred_change(admin):
    declare_family(admin, "deferred")
    admin.run(deferred_trigger("INSERT INTO parent VALUES (NEW.parent)"))
    admin.accepts("BEGIN; INSERT INTO child VALUES (2, 7); INSERT INTO inbox VALUES (2, 7); COMMIT")


def test_write_by_a_held_cursor_at_commit_is_judged(admin, session, timing):
    declare_family(admin, timing)
    admin.run("CREATE FUNCTION adopt() RETURNS int LANGUAGE sql AS 'INSERT INTO child VALUES (2, 7) RETURNING id'")
    for writer in admin, session():
        writer.run("BEGIN; DECLARE held CURSOR WITH HOLD FOR SELECT adopt()")
        writer.rejects("COMMIT")
