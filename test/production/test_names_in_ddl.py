"""A statement's names and rights are read as the server reads them."""

import pytest

REPLACE = "CREATE OR REPLACE VIEW v AS TABLE public.a UNION ALL TABLE public.b"
ORPHAN = "SELECT customer FROM purchase p WHERE NOT EXISTS (SELECT FROM desk.customer WHERE id = p.customer)"


@pytest.fixture
def view(admin):
    admin.run("CREATE TABLE a (x int); CREATE TABLE b (x int); CREATE VIEW v AS TABLE a")


@pytest.fixture
def customers(admin, clerk):
    """In the clerk's schema, but not the clerk's own."""
    admin.run("""CREATE TABLE desk.customer (id int) PARTITION BY LIST (id); CREATE TABLE purchase (customer int);
                 CREATE TABLE desk.customer_1 PARTITION OF desk.customer FOR VALUES IN (1);
                 CREATE TABLE desk.customer_2 PARTITION OF desk.customer FOR VALUES IN (2);
                 INSERT INTO desk.customer VALUES (1), (2); INSERT INTO purchase VALUES (1)""")


@pytest.mark.parametrize("shadow", ["TABLE v (x int)", "VIEW v AS SELECT 1 AS x"])
def test_a_view_is_replaced_behind_a_temporary_one(admin, view, shadow):
    admin.declare("no_negative", "SELECT x FROM v WHERE x < 0")
    admin.run(f"ALTER TABLE b ENABLE ROW LEVEL SECURITY; CREATE TEMP {shadow}; {REPLACE}")
    admin.rejects("INSERT INTO b VALUES (-1)")
    assert admin.value("SELECT reloptions FROM pg_class WHERE relname = 'no_negative'") == ["security_invoker=YES"]


def test_a_view_that_is_temporary_by_its_query_is_replaced(admin, view):
    admin.run("CREATE TEMP TABLE c (x int); CREATE TEMP TABLE d (x int); CREATE VIEW v AS TABLE c")
    admin.declare("no_negative", "SELECT x FROM v WHERE x < 0")
    admin.run("CREATE OR REPLACE VIEW v AS TABLE c UNION ALL TABLE d")
    admin.rejects("INSERT INTO d VALUES (-1)")


def test_a_view_further_down_the_path_is_left_alone(admin, view, session):
    admin.declare("no_negative", "SELECT x FROM v WHERE x < 0")
    admin.run("CREATE SCHEMA first")
    admin.run("BEGIN; INSERT INTO a VALUES (1)")
    assert not session(search_path="first,public").start(REPLACE).blocks(session())


def test_a_view_is_replaced_while_a_rule_on_it_is_declared(admin, view, session):
    admin.run("BEGIN")
    admin.declare("no_negative", "SELECT x FROM v WHERE x < 0")
    replacing = session().start(REPLACE)
    assert replacing.blocks(session())
    admin.run("COMMIT")
    assert replacing.sqlstate() is None
    admin.rejects("INSERT INTO b VALUES (-1)")


def test_a_function_is_replaced_behind_a_built_in_one(admin, view):
    create = "CREATE OR REPLACE FUNCTION abs(int) RETURNS int LANGUAGE sql IMMUTABLE AS '{}'"
    admin.run(create.format("SELECT $1"))
    admin.declare("no_negative", "SELECT x FROM a WHERE public.abs(x) < 0")
    admin.fails(create.format("SELECT min(x) FROM public.b"), "42P17")


def test_a_drop_by_the_owner_of_the_schema_is_checked(admin, clerk, customers):
    admin.declare("orphan", ORPHAN)
    clerk.rejects("DROP TABLE desk.customer_1")
    clerk.accepts("DROP TABLE desk.customer_2")


def test_the_owner_of_the_schema_drops_the_type_of_a_shown_column(admin, clerk):
    admin.run("CREATE DOMAIN desk.label AS text; CREATE TABLE item (price int, label desk.label)")
    admin.declare("priced", "SELECT * FROM item WHERE price < 0")
    clerk.run("DROP DOMAIN desk.label CASCADE")
    admin.rejects("INSERT INTO item VALUES (-1)")


def test_the_owner_of_a_parent_detaches_the_partition_of_another(admin, clerk, customers):
    admin.run("ALTER TABLE desk.customer OWNER TO clerk; ALTER TABLE purchase OWNER TO clerk")
    clerk.declare("orphan", ORPHAN, "deferred")
    clerk.rejects("ALTER TABLE desk.customer DETACH PARTITION desk.customer_1")
    clerk.rejects("INSERT INTO purchase VALUES (2); ALTER TABLE desk.customer DETACH PARTITION desk.customer_2")
    clerk.accepts("ALTER TABLE desk.customer DETACH PARTITION desk.customer_2")
