"""A trigger that fires between icsimp's check and the statement's work cannot slip a violation past it."""

import pytest

from production.schemas import declare_family
from production.session import NOT_SUPPORTED, REJECTED

IN_USE = "55006"
ITEMS = """CREATE TABLE item (kind int, price int) PARTITION BY LIST (kind);
           CREATE TABLE item_1 PARTITION OF item FOR VALUES IN (1); CREATE VIEW items AS TABLE item;
           CREATE TABLE item_2 (LIKE item); CREATE TABLE spare (LIKE item);
           INSERT INTO item VALUES (1, 1); INSERT INTO item_2 VALUES (2, 1); INSERT INTO spare VALUES (2, 7)"""
ATTACH = "ALTER TABLE item ATTACH PARTITION item_2 FOR VALUES IN (2)"


def add_event_trigger(session, event, body, name="z"):
    """It fires once. By its default name, that is after icsimp's."""
    session.run(f"""CREATE SEQUENCE once;
        CREATE FUNCTION meddle() RETURNS event_trigger LANGUAGE plpgsql AS
            $$BEGIN IF nextval('once') = 1 THEN {body}; END IF; END$$;
        CREATE EVENT TRIGGER {name} ON {event} EXECUTE FUNCTION meddle()""")


@pytest.mark.parametrize("rewrite", ["ADD luck float DEFAULT random()", "ALTER note TYPE varchar(9)"])
def test_write_before_a_rewrite(admin, timing, rewrite):
    declare_family(admin, timing)
    add_event_trigger(admin, "table_rewrite", "DELETE FROM parent WHERE id = 1")
    admin.fails(f"ALTER TABLE parent {rewrite}", REJECTED, IN_USE)


@pytest.mark.parametrize("change", ["PERFORM icsimp.alter_constraint('one_price', message => 'm')",
                                    "CREATE OR REPLACE VIEW items AS TABLE item"])
def test_rule_is_changed_before_rows_move(admin, change):
    admin.run(ITEMS)
    admin.declare("one_price", "SELECT price FROM items GROUP BY price HAVING count(*) > 1")
    add_event_trigger(admin, "ddl_command_start", change)
    admin.fails(ATTACH, IN_USE)


@pytest.mark.parametrize("meddling, statement", [
    ("UPDATE item_2 SET price = 7", ATTACH),
    ("ALTER TABLE item_2 RENAME TO gone; ALTER TABLE spare RENAME TO item_2", ATTACH),
    ("UPDATE item SET price = 7", "ALTER TABLE item DETACH PARTITION item_1"),
    ("UPDATE item_1 SET price = 7", "DROP TABLE item_1"),
])
def test_rows_change_after_a_rule_about_changes_has_passed_them(admin, meddling, statement):
    admin.run(ITEMS)
    admin.declare("unlucky", "ON INSERT OR DELETE OF item REJECT WHEN 7 IN (OLD.price, NEW.price)")
    add_event_trigger(admin, "ddl_command_start", meddling)
    admin.fails(statement, IN_USE)


@pytest.mark.parametrize("begin", ["", "BEGIN;"], ids=["new file", "in place"])
@pytest.mark.parametrize("when, sqlstate", [("BEFORE", IN_USE), ("AFTER", None)])
def test_truncate_trigger_writes(admin, begin, when, sqlstate):
    admin.run(f"""{begin} CREATE TABLE item (price int); INSERT INTO item VALUES (1);
        CREATE FUNCTION refill() RETURNS trigger LANGUAGE plpgsql AS
            'BEGIN INSERT INTO item VALUES (7); INSERT INTO item VALUES (7); RETURN NULL; END';
        CREATE TRIGGER z {when} TRUNCATE ON item EXECUTE FUNCTION refill()""")
    admin.declare("unlucky", "ON DELETE OF item REJECT WHEN OLD.price = 7")
    error = admin.attempt("TRUNCATE item")
    assert (error and error.pgcode) == sqlstate


def test_table_is_writable_after_a_truncate_that_was_rolled_back(admin):
    admin.run("CREATE TABLE item (price int); INSERT INTO item VALUES (1)")
    admin.declare("unlucky", "ON DELETE OF item REJECT WHEN OLD.price = 7")
    admin.accepts("BEGIN; SAVEPOINT s; TRUNCATE item; ROLLBACK TO s; INSERT INTO item VALUES (2); COMMIT")


def add_truncate_trigger(session, when, table, body):
    session.run(f"""CREATE FUNCTION meddle() RETURNS trigger LANGUAGE plpgsql AS $$BEGIN {body}; RETURN NULL; END$$;
                    CREATE TRIGGER z {when} TRUNCATE ON {table} EXECUTE FUNCTION meddle()""")


@pytest.mark.parametrize("rule, sqlstate", [("SELECT FROM item HAVING coalesce(sum(price), 0) < 1", REJECTED),
                                            ("ON DELETE OF item REJECT WHEN OLD.price = 1", IN_USE)])
def test_truncate_trigger_fills_a_table_that_was_empty(admin, rule, sqlstate):
    admin.run(ITEMS + "; CREATE TABLE item_3 PARTITION OF item FOR VALUES IN (3)")
    admin.declare("the_rule", rule)
    add_truncate_trigger(admin, "BEFORE", "item_3", "UPDATE item SET kind = 3")
    admin.fails("TRUNCATE item_3", sqlstate)


def test_truncate_trigger_may_put_old_violations_back(admin):
    admin.run("CREATE TABLE item (price int); INSERT INTO item VALUES (1), (1)")
    admin.declare("one_price", "SELECT price FROM item GROUP BY price HAVING count(*) > 1")
    add_truncate_trigger(admin, "AFTER", "item", "INSERT INTO item VALUES (1), (1)")
    admin.accepts("TRUNCATE item")
    admin.rejects("INSERT INTO item VALUES (1)")


@pytest.mark.parametrize("name, sqlstate", [("a", REJECTED), ("z", IN_USE)])
def test_deferred_write_just_before_a_new_bound(admin, name, sqlstate):
    admin.run("""CREATE TABLE kind (id int) PARTITION BY LIST (id); CREATE TABLE rest PARTITION OF kind DEFAULT;
                 INSERT INTO kind VALUES (1); CREATE TABLE item AS SELECT 1 AS kind""")
    admin.declare("known", "SELECT FROM item WHERE NOT EXISTS (SELECT FROM kind WHERE id = item.kind)", "deferred")
    add_event_trigger(admin, "ddl_command_start", "DELETE FROM kind", name)
    admin.fails("CREATE TABLE first PARTITION OF kind FOR VALUES IN (1)", sqlstate)


def test_concurrent_detach_is_refused_under_a_rule_about_updates(admin):
    admin.run(ITEMS)
    admin.declare("rising", "ON UPDATE OF item REJECT WHEN NEW.price < OLD.price")
    admin.fails("ALTER TABLE item DETACH PARTITION item_1 CONCURRENTLY", NOT_SUPPORTED)
