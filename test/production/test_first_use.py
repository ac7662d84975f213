"""The library is loaded in the middle of a connection's first write, which is a change like any other."""

import pytest

from production.schemas import declare_family

FUNCTIONS = """
    CREATE TABLE journal (id int);
    CREATE FUNCTION adopt(int) RETURNS int LANGUAGE sql AS 'INSERT INTO child VALUES ($1, $1) RETURNING id';
    CREATE FUNCTION both_halves(int) RETURNS int LANGUAGE sql
        AS 'SELECT adopt($1); INSERT INTO parent VALUES ($1) RETURNING id';
    CREATE FUNCTION note(int) RETURNS int LANGUAGE sql AS 'INSERT INTO journal VALUES (1 / $1) RETURNING id';
"""
FORMS = {
    "block": "DO $$ BEGIN {}; END $$",
    "exception block": "DO $$ BEGIN BEGIN {}; EXCEPTION WHEN division_by_zero THEN END; END $$",
    "procedure": "CREATE PROCEDURE p() LANGUAGE sql AS $$ {} $$",
    "prepared": "PREPARE p AS {}; EXECUTE p",
    "explained": "EXPLAIN ANALYZE {}",
}


@pytest.fixture
def family(admin):
    declare_family(admin)
    admin.run(FUNCTIONS)


@pytest.mark.parametrize("form", FORMS)
@pytest.mark.parametrize("write, accepted", [("INSERT INTO parent VALUES (adopt(7))", True),
                                             ("INSERT INTO journal VALUES (both_halves(7))", True),
                                             ("INSERT INTO journal VALUES (adopt(7))", False)])
def test_write_is_one_change_with_the_functions_that_it_calls(family, admin, session, form, write, accepted):
    sql = FORMS[form].format(write)
    if form == "procedure":
        admin.run(sql)
        sql = "CALL p()"
    first = session()
    first.run("BEGIN")
    (first.accepts if accepted else first.rejects)(sql)


def test_select_is_no_change_of_its_own(family, session):
    session().rejects("DO $$ BEGIN PERFORM both_halves(7); END $$")


def test_write_that_failed_earlier_is_not_taken_for_running(family, session):
    session().accepts("""DO $$ DECLARE n int; BEGIN
        BEGIN n = note(0); EXCEPTION WHEN division_by_zero THEN END;
        BEGIN INSERT INTO child VALUES (2, 7); EXCEPTION WHEN check_violation THEN END;
    END $$""")


def test_subtransaction_that_loads_the_library_may_fail(family, admin, session):
    admin.run("""CREATE FUNCTION retry(int) RETURNS int LANGUAGE plpgsql AS $$ BEGIN
                     BEGIN PERFORM adopt($1), note(0); EXCEPTION WHEN division_by_zero THEN END;
                     RETURN adopt($1);
                 END $$""")
    session().accepts("DO $$ BEGIN INSERT INTO parent VALUES (retry(7)); END $$")


def test_preloaded_library_finds_nothing_running(db, family, session):
    preloaded = session(session_preload_libraries=db.cluster.library)
    preloaded.accepts("DO 'BEGIN INSERT INTO parent VALUES (adopt(7)); END'")


def test_frozen_rows_do_not_pass_for_old_ones(family, session):
    load = """SET LOCAL session_replication_role = replica; TRUNCATE child; SET LOCAL session_replication_role = origin;
              COPY child (id, parent) FROM PROGRAM 'echo 2,7' (FORMAT csv, FREEZE)"""
    first = session()
    assert first.fails(load, "55000").diag.message_hint == "Run the transaction again."
    first.rejects(load)


@pytest.mark.parametrize("write", [
    "INSERT INTO request VALUES ({})",
    "DO $$ BEGIN COPY entry FROM PROGRAM 'echo 1,{}' (FORMAT csv); COMMIT; END $$"], ids=["deferred trigger", "COPY"])
@pytest.mark.parametrize("options", [{}, {"summarize": True}, {"timing": "deferred"}], ids=str)
def test_a_first_write_that_ends_unseen_is_judged_once_at_commit(admin, session, write, options):
    admin.run("""CREATE TABLE entry (account int, amount int) PARTITION BY LIST (account);
        CREATE TABLE entry_1 PARTITION OF entry DEFAULT; INSERT INTO entry SELECT 1, 1 FROM generate_series(1, 50);
        CREATE TABLE request (amount int);
        CREATE FUNCTION book() RETURNS trigger LANGUAGE plpgsql AS
            'BEGIN INSERT INTO entry VALUES (1, NEW.amount); RETURN NULL; END';
        CREATE CONSTRAINT TRIGGER book AFTER INSERT ON request INITIALLY DEFERRED
            FOR EACH ROW EXECUTE FUNCTION book()""")
    admin.declare("covered", "SELECT account FROM entry GROUP BY account HAVING sum(amount) < 0", **options)
    session().accepts(write.format(-30))
    session().rejects(write.format(-30))
