"""A rule in warn mode says what it would reject, and neither fails nor holds up a write."""

import io
import re

import pytest

from production.schemas import FAMILY, HAS_PARENT

ORPHAN = "INSERT INTO child VALUES (4711, 7)"
ORPHANS = "INSERT INTO child SELECT g, g FROM generate_series(1001, 3000) g"
COUNTS = "SELECT rejections, warnings FROM icsimp.stat_constraints"
ENFORCE = "SELECT icsimp.alter_constraint('has_parent', on_violation => 'reject')"


def declare(session, timing="statement", rule=HAS_PARENT, **options):
    session.run(FAMILY)
    session.declare("has_parent", rule, timing, on_violation="warn", **options)


def numbers_in(warnings):
    return [int(number) for text in warnings for number in re.findall(r"(\d+) new violations", text)]


def test_a_violation_is_accepted_with_one_warning(admin, session, timing):
    declare(admin, timing)
    assert admin.warnings_of("INSERT INTO child VALUES (2, 2); UPDATE child SET note = 'x'") == []
    admin.connection.notices.clear()
    admin.run(f"BEGIN; {ORPHAN}")
    session().run("INSERT INTO child VALUES (3, 3); DELETE FROM parent WHERE id = 99")
    admin.run("COMMIT")
    [warning] = admin.connection.notices
    assert '"has_parent"' in warning and "(id, parent)=(4711, 7)" in warning
    assert admin.rows("SELECT id FROM has_parent ORDER BY id") == [(9,), (4711,)]
    assert admin.rows(COUNTS) == [(0, 1)]
    admin.run(ENFORCE)
    admin.accepts("UPDATE child SET note = 'y'")
    admin.rejects("INSERT INTO child VALUES (4, 7)")


def test_a_custom_message_comes_with_the_name(admin):
    declare(admin, message="no such parent")
    assert 'constraint "has_parent": no such parent' in admin.warnings_of(ORPHAN)[0]


@pytest.mark.parametrize("post_test", ["auto", "simplified", "full"])
def test_a_load_gives_a_few_warnings_and_their_number(admin, timing, post_test):
    declare(admin, timing)
    admin.run(f"SET icsimp.post_test = {post_test}")
    warnings = admin.warnings_of(ORPHANS)
    assert len(set(warnings)) == len(warnings) == 6 and numbers_in(warnings) == [2000]
    assert admin.rows(COUNTS) == [(0, 2000)]


def test_copy_is_counted_before_its_transaction_ends(admin):
    declare(admin)
    admin.run("BEGIN")
    admin.connection.cursor().copy_expert("COPY child (id, parent) FROM STDIN",
                                          io.StringIO("".join(f"{n}\t7\n" for n in range(100, 120))))
    admin.run("SELECT")  # The driver hands notices over only now.
    assert numbers_in(admin.connection.notices) == [20]
    assert admin.warnings_of("COMMIT") == []


def test_a_loop_of_small_changes_stays_quiet(admin):
    declare(admin)
    warnings = admin.warnings_of(
        "DO $$ BEGIN FOR n IN 1001..2000 LOOP INSERT INTO child VALUES (n, 7); END LOOP; END $$")
    assert len(warnings) < 10 and numbers_in(warnings)[-1] == 1000


@pytest.mark.parametrize("post_test", ["simplified", "full"])
def test_a_violation_that_many_rows_make_counts_once(admin, post_test):
    declare(admin, rule="SELECT a.parent FROM child a WHERE a.id = 1 AND EXISTS "
                        "(SELECT FROM child b WHERE b.parent = a.parent AND b.id > a.id + 5)")
    admin.run(f"SET icsimp.post_test = {post_test}")
    assert len(admin.warnings_of("INSERT INTO child SELECT g, 1 FROM generate_series(100, 110) g")) == 1


def test_a_clash_is_told_at_commit(admin, session):
    declare(admin)
    admin.run("BEGIN; INSERT INTO child VALUES (2, 2)")
    assert session().warnings_of("DELETE FROM parent WHERE id = 2") == []
    assert "(2, 2)" in admin.warnings_of("COMMIT")[0]


def test_a_prepared_transaction_holds_up_no_commit(admin, session, timing):
    declare(admin, timing)
    admin.run("BEGIN; INSERT INTO child VALUES (2, 2); PREPARE TRANSACTION 'held'")
    session(lock_timeout="1s").accepts("DELETE FROM parent WHERE id = 2")
    admin.run("COMMIT PREPARED 'held'")


@pytest.mark.parametrize("is_warm", [False, True])
def test_a_locked_table_holds_up_no_write_to_another(admin, session, timing, is_warm):
    declare(admin, timing, rule="SELECT p.id FROM parent p JOIN child c ON c.parent = p.id GROUP BY p.id "
                                "HAVING count(*) > 1", summarize=True)
    writer = session(lock_timeout="0", statement_timeout="60s")
    if is_warm:
        writer.run("INSERT INTO child VALUES (2, 2)")
    admin.run("BEGIN; LOCK parent")
    [warning] = writer.warnings_of("INSERT INTO child SELECT g, 3 FROM generate_series(100, 199) g")
    assert "could not check" in warning
    admin.run(f"COMMIT; {ENFORCE}")
    writer.rejects("INSERT INTO child VALUES (4, 3)")


def test_a_writer_leaves_no_lock_on_the_other_tables(admin, session, timing):
    declare(admin, timing)
    admin.run(f"BEGIN; INSERT INTO child VALUES (2, 2); {ORPHAN}")
    assert "has_parent" in session(lock_timeout="1s").warnings_of("TRUNCATE parent")[0]
    admin.accepts("COMMIT")


def test_the_statement_after_one_that_was_not_checked_is(admin, session, timing):
    declare(admin, timing)
    writer = session()
    admin.run("BEGIN; LOCK parent")
    writer.run("BEGIN; INSERT INTO child VALUES (2, 7)")
    admin.run("COMMIT")
    assert "4711" in writer.warnings_of(f"{ORPHAN}; COMMIT")[0]


@pytest.mark.parametrize("end", ["SELECT", "PREPARE TRANSACTION 'held'"])
def test_totals_hold_no_lock_either(admin, session, end):
    declare(admin, summarize=True, rule="""SELECT parent FROM child GROUP BY parent
                                           HAVING count(*) > 60 AND EXISTS (SELECT FROM parent WHERE id = parent)""")
    admin.run(f"BEGIN; INSERT INTO child SELECT g, 2 FROM generate_series(100, 140) g; {end}")
    session(lock_timeout="1s").accepts("TRUNCATE parent")


def test_totals_that_overflow_fail_no_write(admin):
    admin.run("CREATE TABLE t (k int, v numeric)")
    admin.declare("rule", "SELECT k FROM t GROUP BY k HAVING sum(v) > 60", on_violation="warn", summarize=True)
    assert "could not check" in admin.warnings_of("INSERT INTO t VALUES (1, 9e131071), (1, 9e131071)")[0]


@pytest.mark.parametrize("condition", ["note::int > 0", "note <> ''"])
def test_text_that_the_client_cannot_take_fails_no_write(admin, condition):
    declare(admin, rule=f"ON INSERT OF child REJECT WHEN NEW.{condition}")
    admin.run("SET client_encoding = latin1")
    [warning] = admin.warnings_of("INSERT INTO child VALUES (2, 2, chr(8364))")
    assert "???" in warning


def test_a_full_disk_for_the_changed_rows_fails_no_write(admin):
    declare(admin)
    admin.run("SET temp_file_limit = 0")
    [warning] = admin.warnings_of("INSERT INTO child SELECT generate_series(100, 100000), 1")
    assert "temp_file_limit" in warning


def test_ddl_after_a_write_keeps_no_writer_out(admin, session, timing):
    declare(admin, timing)
    admin.run("BEGIN; INSERT INTO child VALUES (2, 2); CREATE UNIQUE INDEX ON child (note)")
    session(lock_timeout="1s").accepts("DELETE FROM parent WHERE id = 3")
    admin.accepts("COMMIT")


@pytest.mark.parametrize("rule", [
    "SELECT id FROM child WHERE 10 / parent > 10",
    "SELECT count(*) FROM child GROUP BY note HAVING length(string_agg(repeat('x', 1 / parent), '')) > 99",
    "SELECT id, 1 / parent FROM child WHERE parent = 0",
    "ON INSERT OF child REJECT WHEN 10 / NEW.parent > 10",
])
def test_an_error_in_the_rule_becomes_a_warning(admin, timing, rule):
    declare(admin, timing, rule)
    assert "has_parent" in admin.warnings_of("INSERT INTO child VALUES (2, 0)")[0]
    assert admin.value("SELECT count(*) FROM child") == 3


def test_a_broken_rule_can_be_turned_to_warn_mode(admin):
    admin.run(FAMILY + "CREATE FUNCTION f(int) RETURNS bool IMMUTABLE LANGUAGE plpgsql AS 'BEGIN RETURN $1 < 0; END'")
    admin.declare("rule", "SELECT id FROM child WHERE f(parent)")
    admin.run("ALTER FUNCTION f VOLATILE")
    admin.fails(ORPHAN, "42P17")
    admin.run("SELECT icsimp.alter_constraint('rule', on_violation => 'warn')")
    [warning] = admin.warnings_of(ORPHANS)
    assert "VOLATILE" in warning


def test_rules_about_changes_warn(admin):
    declare(admin, rule="ON DELETE OF child REJECT WHEN EXISTS (SELECT FROM parent WHERE id = OLD.parent)")
    admin.run("INSERT INTO child SELECT g, 2 FROM generate_series(100, 119) g")
    assert "Deleted row: (id, parent)=(1, 1)" in admin.warnings_of("DELETE FROM child WHERE id = 1")[0]
    assert numbers_in(admin.warnings_of("TRUNCATE child")) == [20]


def test_what_cannot_be_checked_is_not_refused(admin):
    admin.run("""CREATE TABLE parent (id int) PARTITION BY LIST (id); CREATE TABLE child (id int, parent int);
                 CREATE TABLE first PARTITION OF parent FOR VALUES IN (1); INSERT INTO parent VALUES (1)""")
    admin.declare("has_parent", HAS_PARENT, on_violation="warn")
    assert "could not check" in admin.warnings_of("ALTER TABLE parent DETACH PARTITION first CONCURRENTLY")[0]


def test_another_rule_still_rejects(admin, timing):
    declare(admin, timing)
    admin.declare("small", "SELECT id FROM child WHERE id > 4000", timing)
    admin.rejects(ORPHAN, "small")
    assert admin.value("SELECT count(*) FROM child") == 2


def test_a_writer_is_shown_no_more_than_in_an_error(keeper, clerk):
    declare(keeper)
    keeper.run("GRANT DELETE ON parent TO clerk")
    [warning] = clerk.warnings_of("DELETE FROM parent")
    assert "DETAIL" not in warning


def test_enforcing_waits_for_writers_that_were_only_warned(admin, session):
    declare(admin, "deferred")
    writer = session()
    writer.run(f"BEGIN; {ORPHAN}")
    switch = admin.start(ENFORCE)
    assert switch.blocks(session())
    writer.accepts("COMMIT")
    assert switch.sqlstate() is None
    writer.rejects("INSERT INTO child VALUES (2, 7)")


@pytest.mark.parametrize("first", ["statement", "deferred"])
def test_warn_mode_that_is_rolled_back_lets_nothing_through(admin, session, first):
    admin.run(FAMILY)
    admin.declare("has_parent", HAS_PARENT, first)
    admin.run(f"""BEGIN; INSERT INTO child VALUES (2, 2); SAVEPOINT s;
                  SELECT icsimp.alter_constraint('has_parent', on_violation => 'warn'); {ORPHAN}; ROLLBACK TO s""")
    session().run("DELETE FROM parent WHERE id = 2")
    admin.rejects("COMMIT")


def test_options_survive_a_dump(admin, db, new_database):
    declare(admin, "deferred", message="m")
    copy = new_database(extension=False)
    db.cluster.psql(db.cluster.run("pg_dump", db.name).stdout, copy.name)
    assert copy.rows("SELECT timing, message, on_violation FROM icsimp.options()") == [("deferred", "m", "warn")]
    copy.execute(ORPHAN)
