"""Each shortcut is taken where it applies, as icsimp.session_statistics() and the server's own counters show."""

import collections

import pytest

import company

QUERIES = ("pre_tests", "probes", "direct_probes", "case_lookups", "full_comparisons")
HIRE = "INSERT INTO emp (id, dept) VALUES ({}, 0)"


@pytest.fixture
def shop(db):
    company.load(db, 4_000)
    return db


def declare(db, name, timing="statement"):
    db.execute("SELECT icsimp.add_constraint('rule', %s, %s, replace => true)",
               [company.CONSTRUCTS[name]["rule"], timing])


def counted(db, *statements):
    """How far the statements advance each of the connection's counters."""
    before = dict(db.rows("SELECT * FROM icsimp.session_statistics()"))
    for statement in statements:
        db.execute(statement)
    after = dict(db.rows("SELECT * FROM icsimp.session_statistics()"))
    return {counter: after[counter] - before[counter] for counter in after}


def queries(counts):
    return +collections.Counter({counter: counts[counter] for counter in QUERIES})


@pytest.mark.parametrize("name, write", [
    ("not_exists", "INSERT INTO dept DEFAULT VALUES"),
    ("not_exists", "DELETE FROM emp WHERE id = 1"),
    ("not_exists", "UPDATE emp SET note = 1, pay = 2 WHERE id = 1"),
    ("not_exists", "UPDATE dept SET budget = 1 WHERE id = 0"),
    ("not_exists", "UPDATE emp SET dept = dept WHERE id = 1"),
    ("four_way_join", "DELETE FROM task"),
    ("at_most", "DELETE FROM emp WHERE id = 1"),
    ("at_most", "UPDATE emp SET pay = 1"),
    ("no_cycles_on_an_edge_table", "DELETE FROM edge WHERE src = 1"),
])
def test_a_write_that_cannot_violate_runs_no_query(shop, name, write):
    for timing in ("row", "statement", "deferred"):
        declare(shop, name, timing)
        assert not queries(counted(shop, "BEGIN", write, "SET CONSTRAINTS ALL IMMEDIATE", "ROLLBACK")), timing
    counts = counted(shop, write)
    assert not queries(counts)
    assert counts["commit_validations"] == 0


# While a rule is deferred, TRUNCATE must record the old violations, because the transaction may load them again.
@pytest.mark.parametrize("timing", ["row", "statement", "deferrable"])
def test_a_truncate_that_cannot_violate_runs_no_query(shop, timing):
    declare(shop, "not_exists", timing)
    assert not queries(counted(shop, "TRUNCATE emp"))


def test_an_update_of_unread_columns_reads_no_other_table(shop):
    declare(shop, "not_exists")
    dept_buffers = f"{company.BUFFERS} AND relname LIKE 'dept%'"
    assert company.cost(shop, dept_buffers, "UPDATE emp SET note = 1 WHERE id = 1") == 0
    assert company.cost(shop, dept_buffers, "UPDATE emp SET dept = 2 WHERE id = 1") > 0


@pytest.mark.parametrize("name", ["not_exists", "at_most", "self_join_with_an_inequality", "four_way_join"])
def test_a_simple_test_probes_the_index_directly(shop, name):
    declare(shop, name)
    counts = counted(shop, company.CONSTRUCTS[name]["ok"][0])
    assert counts["direct_probes"] > 0
    assert counts["case_lookups"] == counts["full_comparisons"] == 0


def test_only_row_timing_runs_a_pre_test(shop):
    declare(shop, "not_exists", "row")
    assert counted(shop, HIRE.format(9000001))["pre_tests"] > 0
    declare(shop, "not_exists", "statement")
    assert counted(shop, HIRE.format(9000002))["pre_tests"] == 0


def test_the_old_state_is_read_only_when_a_violation_is_found(shop):
    declare(shop, "every_group_already_violates")
    assert counted(shop, "INSERT INTO emp (dept, pay, hired) VALUES (1, 5, 5)")["case_lookups"] == 0
    assert counted(shop, "UPDATE emp SET pay = 15 WHERE id = 1")["case_lookups"] > 0


def test_a_write_that_dwarfs_the_table_is_judged_by_one_full_comparison(shop):
    declare(shop, "grouped_subquery")
    assert counted(shop, HIRE.format(9000001))["full_comparisons"] == 0
    rows = 50_000
    counts = counted(shop, f"INSERT INTO emp (id, dept) SELECT i, i FROM generate_series(10001, 10000 + {rows}) i")
    assert counts["full_comparisons"] == 1
    assert counts["probes"] < rows / 2


def test_a_bulk_write_into_one_group_counts_the_group_a_few_times_at_most(shop):
    shop.execute("SELECT icsimp.add_constraint('rule', 'SELECT dept FROM emp GROUP BY dept HAVING count(*) > 99999')")
    rows = 5_000
    write = f"INSERT INTO emp (id, dept) SELECT 9000000 + i, 0 FROM generate_series(1, {rows}) i"
    assert company.cost(shop, company.ROWS_READ, write) < 10 * rows


@pytest.mark.parametrize("name", ["not_exists", "aggregate_over_a_join", "window_lag"])
def test_a_rule_is_compiled_and_planned_once(shop, name):
    declare(shop, name)
    shop.connection = shop.connect()
    hires = [f"INSERT INTO emp (id, dept) VALUES ({9000000 + number}, {number * 2})" for number in range(50)]
    assert counted(shop, *hires[:10])["compilations"] == 1
    later = counted(shop, *hires[10:])
    assert queries(later)
    assert later["compilations"] == later["plans"] == 0


def test_commit_validation_is_skipped_when_nothing_else_has_committed(shop):
    declare(shop, "not_exists")
    shop.execute(HIRE.format(9000001))
    counts = counted(shop, "BEGIN", HIRE.format(9000002), "COMMIT")
    assert (counts["commit_validations"], counts["commit_validations_skipped"]) == (0, 1)


def test_commit_validation_runs_after_a_commit_that_could_clash(shop):
    declare(shop, "at_most")
    shop.execute("BEGIN")
    shop.execute("INSERT INTO emp (id, dept) VALUES (9000001, 1)")
    shop.connect().cursor().execute("INSERT INTO emp (id, dept) VALUES (9000002, 1)")
    counts = counted(shop, "COMMIT")
    assert (counts["commit_validations"], counts["commit_validations_skipped"]) == (1, 0)
