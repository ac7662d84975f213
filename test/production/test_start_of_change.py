"""The state that a change is compared with, where DDL, unchecked writes or the loading of the library blur it."""

import io

import psycopg2
import pytest

from production.schemas import HAS_PARENT, declare_family
from production.session import REJECTED

AS_REPLICA = "SET LOCAL session_replication_role = replica; {}; SET LOCAL session_replication_role = origin;"
NEW_KEYS = ["ADD PRIMARY KEY (id)", "ADD PRIMARY KEY USING INDEX child_id", "ADD serial serial PRIMARY KEY"]


@pytest.fixture
def keyless(admin):
    admin.run("""CREATE TABLE parent (id int); CREATE TABLE child (id int, parent int);
                 CREATE UNIQUE INDEX child_id ON child (id); INSERT INTO child VALUES (9, 99)""")
    admin.declare("has_parent", HAS_PARENT, "deferrable")


@pytest.mark.parametrize("key", NEW_KEYS)
def test_a_key_that_begins_a_deferred_change_does_not_identify(admin, keyless, key):
    column = "serial" if "serial" in key else "id"
    begin = f"BEGIN; SET CONSTRAINTS ALL DEFERRED; ALTER TABLE child {key};"
    admin.rejects(f"{begin} UPDATE child SET parent = 98; COMMIT")
    admin.accepts(f"{begin} UPDATE child SET {column} = 7; COMMIT")
    admin.rejects(f"UPDATE child SET {column} = 8")


def test_a_key_identifies_in_the_next_statement(admin, keyless):
    admin.rejects("BEGIN; ALTER TABLE child ADD PRIMARY KEY (id); UPDATE child SET id = 7")


@pytest.mark.parametrize("post_test", ["simplified", "full"])
def test_an_unchecked_statement_may_bring_back_what_the_one_before_removed(admin, post_test):
    admin.run("CREATE TABLE seat (tag int, number int); INSERT INTO seat VALUES (1, 5), (2, 2), (3, 3)")
    admin.declare("one_each", "SELECT number FROM seat GROUP BY number HAVING count(*) > 1", "deferred")
    admin.run(f"SET icsimp.post_test = {post_test}; BEGIN; UPDATE seat SET number = 3 WHERE tag = 1")
    admin.run(AS_REPLICA.format("DELETE FROM seat WHERE tag = 1; UPDATE seat SET number = 3 WHERE tag = 2"))
    admin.accepts("COMMIT")


def test_an_update_of_unread_columns_begins_no_change(admin):
    declare_family(admin, "deferred")
    admin.run("BEGIN; UPDATE child SET note = 'seen';" + AS_REPLICA.format("TRUNCATE child"))
    admin.rejects("INSERT INTO child VALUES (9, 99); COMMIT")


def test_an_unchecked_statement_excuses_nothing_that_its_own_function_repairs(admin):
    declare_family(admin, "deferred")
    admin.run("CREATE FUNCTION adopt() RETURNS int LANGUAGE sql AS 'INSERT INTO parent VALUES (7) RETURNING id'")
    admin.run("BEGIN; INSERT INTO child VALUES (2, 2);" + AS_REPLICA.format("INSERT INTO child VALUES (3, adopt())"))
    admin.rejects("DELETE FROM parent WHERE id = 7; COMMIT")


@pytest.mark.parametrize("last, sqlstate", [("2\t1\n", None), ("2\t7\n", REJECTED)])
@pytest.mark.parametrize("position", [0, 3000])
def test_copy_freeze_that_loads_the_library(admin, session, timing, last, sqlstate, position):
    declare_family(admin, timing)
    admin.declare("few", "SELECT parent FROM child GROUP BY parent HAVING count(*) > 5000", summarize=True)
    rows = [f"{number}\t1\n" for number in range(10, 3010)]
    rows.insert(position, last)
    loader = session()
    loader.run("BEGIN;" + AS_REPLICA.format("TRUNCATE child"))
    data = io.StringIO("".join(rows))
    try:
        loader.connection.cursor().copy_expert("COPY child (id, parent) FROM STDIN (FREEZE)", data)
        loader.run("COMMIT")
    except psycopg2.Error as error:
        assert error.pgcode == sqlstate
        loader.run("ROLLBACK")
    assert admin.value("SELECT count(*) FROM child") == (2 if sqlstate else 3001)
    assert admin.value("SELECT count(*) FROM child WHERE id = 10") == (0 if sqlstate else 1)


def test_copy_freeze_that_loads_the_library_keeps_old_violations(admin, session):
    declare_family(admin)
    loader = session()
    loader.run("BEGIN;" + AS_REPLICA.format("TRUNCATE child; INSERT INTO child VALUES (8, 88)"))
    loader.connection.cursor().copy_expert("COPY child (id, parent) FROM STDIN (FREEZE)", io.StringIO("2\t1\n"))
    loader.accepts("COMMIT")


@pytest.mark.parametrize("parent, sqlstate", [(1, None), (7, REJECTED)])
def test_copy_freeze_in_a_block_that_loads_the_library(admin, session, timing, parent, sqlstate):
    declare_family(admin, timing)
    copy = f"COPY child (id, parent) FROM PROGRAM 'echo 2,{parent}' (FORMAT csv, FREEZE)"
    error = session().attempt(f"DO $$BEGIN {AS_REPLICA.format('TRUNCATE child')} {copy}; END$$")
    assert (error and error.pgcode) == sqlstate
