"""A crash empties unlogged tables, which must not be able to add a violation."""

import pytest

from production.schemas import HAS_PARENT, declare_family

UNSAFE = "42P16"
PARTITIONED = """
    CREATE TABLE parent (id int) PARTITION BY LIST (id);
    CREATE TABLE child (id int, parent int) PARTITION BY LIST (id);
    CREATE {0} TABLE parent_1 PARTITION OF parent FOR VALUES IN (1);
    CREATE {0} TABLE child_1 PARTITION OF child FOR VALUES IN (1);
"""


@pytest.mark.parametrize("unlogged, definition, sqlstate", [
    ("a", "SELECT FROM a WHERE n NOT IN (SELECT n FROM b)", None),
    ("b", "SELECT FROM a WHERE n NOT IN (SELECT n FROM b)", UNSAFE),
    ("ab", "SELECT FROM a WHERE n NOT IN (SELECT n FROM b)", None),
    ("b", "SELECT FROM a JOIN b USING (n)", None),
    ("b", "SELECT n FROM a EXCEPT SELECT n FROM b", UNSAFE),
    ("ab", "SELECT n FROM a EXCEPT SELECT n FROM b", None),
    ("a", "SELECT n FROM a GROUP BY n HAVING count(*) < 2", None),
    ("a", "SELECT FROM a HAVING sum(n) < 0", None),
    ("a", "SELECT FROM a HAVING count(*) < 2", UNSAFE),
    ("a", "CHECK (EXISTS (SELECT FROM a WHERE n = 1))", UNSAFE),
    ("a", "ON UPDATE OF a REJECT WHEN NEW.n < OLD.n", None),
    ("a", "ON DELETE OF a REJECT WHEN OLD.n > 0", UNSAFE),
])
def test_declaring(admin, unlogged, definition, sqlstate):
    for table in "ab":
        admin.run(f"CREATE {'UNLOGGED' * (table in unlogged)} TABLE {table} (n int); INSERT INTO {table} VALUES (1)")
    error = admin.attempt(f"SELECT icsimp.add_constraint('the_rule', $${definition}$$)")
    assert (error and error.pgcode) == sqlstate


@pytest.mark.parametrize("before", ["SELECT", "SELECT icsimp.disable_constraint('has_parent')"])
def test_persistence_changes_in_the_order_of_a_foreign_key(admin, before):
    declare_family(admin)
    admin.run(before)
    admin.fails("ALTER TABLE parent SET UNLOGGED", UNSAFE)
    admin.accepts("ALTER TABLE child SET UNLOGGED; ALTER TABLE parent SET UNLOGGED")
    admin.fails("ALTER TABLE child SET LOGGED", UNSAFE)
    admin.accepts("ALTER TABLE parent SET LOGGED; ALTER TABLE child SET LOGGED")


@pytest.mark.parametrize("others, ddl", [
    ("", "CREATE UNLOGGED TABLE parent_2 PARTITION OF parent DEFAULT"),
    ("", "CREATE UNLOGGED TABLE parent_2 (id int); ALTER TABLE parent ATTACH PARTITION parent_2 DEFAULT"),
    ("", "ALTER TABLE parent_1 SET UNLOGGED"),
    ("UNLOGGED", "CREATE TABLE child_2 PARTITION OF child DEFAULT"),
])
def test_partitions(admin, others, ddl):
    admin.run(PARTITIONED.format(others))
    admin.declare("has_parent", HAS_PARENT)
    admin.fails(ddl, UNSAFE)
    admin.accepts("CREATE UNLOGGED TABLE child_3 PARTITION OF child FOR VALUES IN (3)")


def test_children_and_views(admin):
    declare_family(admin)
    admin.fails("CREATE UNLOGGED TABLE guest () INHERITS (parent)", UNSAFE)
    admin.run("CREATE UNLOGGED TABLE guest (LIKE parent); CREATE VIEW anyone AS TABLE parent")
    admin.fails("ALTER TABLE guest INHERIT parent", UNSAFE)
    admin.declare("known", HAS_PARENT.replace("parent p", "anyone p"))
    admin.fails("CREATE OR REPLACE VIEW anyone AS TABLE parent UNION ALL TABLE guest", UNSAFE)


def test_a_rule_that_warns_refuses_nothing_until_it_rejects(admin):
    declare_family(admin)
    admin.run("SELECT icsimp.alter_constraint('has_parent', on_violation => 'warn')")
    assert admin.warnings_of("ALTER TABLE parent SET UNLOGGED")
    admin.fails("SELECT icsimp.alter_constraint('has_parent', on_violation => 'reject')", UNSAFE)


def test_an_earlier_rule_stays_enforced_and_restores(admin, db, new_database, open_session):
    admin.run(PARTITIONED.format("") + "CREATE TABLE parent_2 PARTITION OF parent FOR VALUES IN (2)")
    admin.declare("has_parent", HAS_PARENT)
    admin.run("""ALTER EVENT TRIGGER icsimp_ddl_end DISABLE;
                 ALTER TABLE parent_1 SET UNLOGGED; ALTER TABLE parent_2 SET UNLOGGED;
                 ALTER EVENT TRIGGER icsimp_ddl_end ENABLE ALWAYS""")
    copy = new_database(extension=False)
    db.cluster.psql(db.cluster.run("pg_dump", db.name).stdout, copy.name)
    for owner in admin, open_session(db.cluster, copy.name):
        owner.rejects("INSERT INTO child VALUES (1, 1)")
        owner.accepts("""SELECT icsimp.disable_constraint('has_parent'), icsimp.enable_constraint('has_parent');
                         CREATE TABLE child_2 PARTITION OF child DEFAULT; ALTER TABLE parent_1 SET LOGGED""")
        owner.fails("ALTER TABLE parent_1 SET UNLOGGED", UNSAFE)


def test_two_new_children_that_are_each_safe_alone(admin, session):
    admin.run("CREATE TABLE buyer (id int); CREATE UNLOGGED TABLE sale (buyer int)")
    admin.declare("has_buyer", "SELECT FROM sale WHERE NOT EXISTS (SELECT FROM buyer WHERE id = sale.buyer)")
    admin.run("BEGIN; CREATE UNLOGGED TABLE guest () INHERITS (buyer)")
    other = session().start("CREATE TABLE lasting_sale () INHERITS (sale)")
    assert other.blocks(session())
    admin.run("COMMIT")
    assert other.sqlstate() == "42P16"


def test_unrelated_ddl_does_not_wait_for_a_rule_with_an_unlogged_table(admin, session):
    admin.run("CREATE UNLOGGED TABLE sale (price int)")
    admin.declare("priced", "SELECT FROM sale WHERE price < 0")
    admin.run("BEGIN; LOCK sale")
    other = session().start("CREATE DOMAIN other AS int; DROP DOMAIN other")
    assert other.sqlstate() is None
