"""Exported rules about changes."""

import pytest

from export.test_verdicts import FAMILY
from production.session import LEVELS, NOT_SUPPORTED, REJECTED, SERIALIZATION_FAILURE

BOOKS = """CREATE TABLE bill (id int PRIMARY KEY, posted bool);
           CREATE TABLE line (id int PRIMARY KEY, bill int REFERENCES bill ON DELETE CASCADE, amount int);
           INSERT INTO bill VALUES (1, true), (2, false); INSERT INTO line VALUES (1, 1, 5), (2, 2, 5)"""
FROZEN = "ON UPDATE OR DELETE OF line REJECT WHEN (SELECT posted FROM bill WHERE id = OLD.bill)"


def test_a_condition_on_the_row_alone(site):
    site.enforce(BOOKS,
                 "ON INSERT OR UPDATE OR DELETE OF line REJECT WHEN coalesce(NEW.amount, 0) < coalesce(OLD.amount, 1)")
    assert site.agree("UPDATE line SET amount = 6", "UPDATE line SET amount = 1 WHERE id = 1", "TRUNCATE line",
                      "INSERT INTO line VALUES (3, 1, 0)", "DELETE FROM line WHERE id = 2",
                      "SAVEPOINT s; DELETE FROM line; ROLLBACK TO s") == [None, *[REJECTED] * 4, None]


def test_subqueries_see_the_state_before_the_statement(site):
    site.enforce(BOOKS, FROZEN)
    post, change = "UPDATE bill SET posted = {} WHERE id = {}".format, "UPDATE line SET amount = 7 WHERE id = {}".format
    assert site.agree(
        "DELETE FROM bill WHERE id = 1", f"{change(1)}; {post(False, 1)}", f"WITH b AS ({post(False, 1)}) {change(1)}",
        f"{post(True, 2)}; {change(2)}; {post(False, 2)}", "TRUNCATE bill, line",
        f"{post(False, 1)}; {change(1)}; {post(True, 1)}", f"{change(2)}; {post(True, 2)}",
    ) == [REJECTED] * 5 + [None] * 2


@pytest.mark.parametrize("level", LEVELS)
def test_the_verdict_must_hold_on_what_others_have_committed(site, level):
    owner = site.enforce(BOOKS, FROZEN)
    owner.run(f"BEGIN ISOLATION LEVEL {level}; UPDATE line SET amount = 7 WHERE id = 2")
    site.session("keeper").run("UPDATE bill SET posted = true WHERE id = 2")
    owner.fails("COMMIT", REJECTED, SERIALIZATION_FAILURE)


def test_the_session_is_that_of_the_write(site):
    owner = site.enforce(FAMILY + "GRANT ALL ON child TO clerk; REVOKE TRIGGER ON child FROM clerk",
                         """ON DELETE OF child REJECT WHEN current_user <> 'keeper'
                            AND current_setting('app.may', true) IS DISTINCT FROM 'yes'""")
    clerk = site.session("clerk")
    clerk.rejects("DELETE FROM child WHERE id = 1")
    clerk.rejects("DELETE FROM child WHERE id = 1; SET LOCAL app.may = yes")
    assert clerk.attempt("TRUNCATE child")
    clerk.accepts("SET LOCAL app.may = yes; DELETE FROM child WHERE id = 1; SET LOCAL app.may = no")
    owner.accepts("TRUNCATE child")


def test_a_function_of_the_session_cannot_take_what_a_subquery_reads(site):
    site.create(FAMILY)
    site.exporter.declare(
        "r", "ON DELETE OF parent REJECT WHEN EXISTS (SELECT FROM child WHERE pg_has_role(note, 'member'))")
    assert "pg_has_role" in str(site.exporter.fails("SELECT icsimp.export()", NOT_SUPPORTED))


@pytest.mark.parametrize("rule, verdicts", [
    ("ON UPDATE OF t REJECT WHEN NEW.k < OLD.k", [None, REJECTED, None]),
    ("ON INSERT OR DELETE OF t REJECT WHEN true", [None, None, REJECTED]),
])
def test_a_move_to_another_partition_is_an_update(site, rule, verdicts):
    site.enforce("""CREATE TABLE t (id int, k int) PARTITION BY LIST (k);
                    CREATE TABLE t1 PARTITION OF t FOR VALUES IN (1);
                    CREATE TABLE t2 PARTITION OF t DEFAULT; INSERT INTO t VALUES (1, 1), (2, 1)""", rule)
    assert site.agree("UPDATE t SET k = 2", "UPDATE t SET k = 1 WHERE id = 1",
                      "DELETE FROM t WHERE id = 2; INSERT INTO t VALUES (2, 1)") == verdicts


def test_a_cascade_from_another_table_is_a_statement_of_its_own(site):
    site.enforce("""CREATE TABLE batch (id int PRIMARY KEY); CREATE TABLE head (id int PRIMARY KEY, posted bool);
                    CREATE TABLE line (id int PRIMARY KEY, head int, batch int REFERENCES batch ON DELETE CASCADE);
                    INSERT INTO batch VALUES (1); INSERT INTO head VALUES (1, false);
                    INSERT INTO line VALUES (1, 1, 1)""",
                 "ON DELETE OF line REJECT WHEN EXISTS (SELECT FROM head WHERE id = OLD.head AND posted)")
    assert site.agree("UPDATE head SET posted = true; DELETE FROM batch", "UPDATE head SET posted = true",
                      "UPDATE head SET posted = false; DELETE FROM batch") == [REJECTED, None, None]
    site.owner.run("SELECT icsimp_export.remove()")
    assert site.owner.value("SELECT count(*) FROM pg_trigger WHERE NOT tgisinternal AND tgname LIKE 'r$%'") == 0


def test_a_skipped_update_is_no_move(site):
    site.enforce("""CREATE TABLE t (k int, v int) PARTITION BY LIST (k); CREATE TABLE t1 PARTITION OF t DEFAULT;
                    CREATE TRIGGER z BEFORE UPDATE ON t FOR EACH ROW
                      EXECUTE FUNCTION suppress_redundant_updates_trigger(); INSERT INTO t VALUES (1, 1)""",
                 "ON DELETE OF t REJECT WHEN OLD.v = 1")
    assert site.agree("UPDATE t SET v = 1; DELETE FROM t; INSERT INTO t VALUES (2, 2)") == [REJECTED]
    assert site.owner.attempt("BEGIN ISOLATION LEVEL REPEATABLE READ; TRUNCATE t").pgcode == "0A000"


def test_a_wide_row(site):
    site.enforce(f"CREATE TABLE t ({', '.join(f'c{n} int' for n in range(150))}); INSERT INTO t VALUES (1)",
                 "ON UPDATE OF t REJECT WHEN OLD IS DISTINCT FROM NEW")
    assert site.agree("UPDATE t SET c0 = 1", "UPDATE t SET c149 = 1") == [None, REJECTED]


def test_a_function_that_reads_a_table_is_refused(site):
    site.exporter.run("""CREATE TABLE t (id int);
        CREATE FUNCTION is_known(int) RETURNS boolean LANGUAGE sql STABLE
          AS 'SELECT EXISTS (SELECT FROM t WHERE id = $1)'""")
    site.exporter.declare("r", "ON DELETE OF t REJECT WHEN is_known(OLD.id + 1)")
    assert "is_known may read a table" in str(site.exporter.attempt("SELECT icsimp.export()"))


@pytest.mark.parametrize("condition", [
    "OLD.locked AND OLD.owner <> current_setting('app.who')::int",
    "CASE WHEN OLD.locked THEN OLD.owner <> current_setting('app.who')::int END"])
def test_a_setting_is_read_only_behind_its_guard(site, condition):
    site.enforce("CREATE TABLE t (owner int, locked boolean); INSERT INTO t VALUES (1, false)",
                 f"ON UPDATE OF t REJECT WHEN {condition}")
    assert site.agree("UPDATE t SET locked = true", "SET LOCAL app.who = 2; UPDATE t SET owner = 2",
                      "SET LOCAL app.who = 1; UPDATE t SET owner = 2") == [None, REJECTED, None]


def test_an_error_fails_no_write_in_warn_mode(site):
    owner = site.enforce("CREATE TABLE t (n int)", "ON INSERT OF t REJECT WHEN 10 / NEW.n > 1", on_violation="warn")
    assert "could not be checked" in owner.warnings_of("INSERT INTO t VALUES (0)")[0]


@pytest.mark.parametrize("writes", [
    "DELETE FROM head",
    """DO $$ BEGIN FOR i IN 601..1200 LOOP
       INSERT INTO head VALUES (i); INSERT INTO line VALUES (i, i); END LOOP; END $$"""])
def test_a_long_log_is_not_read_for_each_row(site, writes):
    owner = site.enforce("""CREATE TABLE head (id int PRIMARY KEY, posted bool);
        CREATE TABLE line (id int PRIMARY KEY, head int REFERENCES head ON DELETE CASCADE); CREATE INDEX ON line (head);
        INSERT INTO head SELECT generate_series(1, 600); INSERT INTO line SELECT id, id FROM head""",
                         """ON INSERT OR DELETE OF line
                            REJECT WHEN EXISTS (SELECT FROM head WHERE id IN (OLD.head, NEW.head) AND posted)""")
    owner.run(writes)
    owner.run("SELECT pg_stat_force_next_flush()")
    rows_read = owner.value("""SELECT (SELECT sum(idx_tup_read) FROM pg_stat_user_indexes WHERE relname LIKE 'r$%')
                              + (SELECT sum(seq_tup_read) FROM pg_stat_user_tables WHERE relname LIKE 'r$%')""")
    assert 0 < rows_read < 600 * 40
