"""Privileges, time, memory and cancels."""

import pytest

from production.session import CANCELED, NOT_ALLOWED
from repairs.test_scripts import LAYOUTS, ROWS, RULE

CALLS = ["repairs('r')", "repairs('r', 'delete')", "repair_script('r')", "distance('r')", "report('r')",
         "answers('SELECT v FROM t')"]


@pytest.mark.parametrize("call", CALLS)
def test_a_caller_reads_with_its_own_privileges(keeper, clerk, call):
    keeper.run(f"{LAYOUTS['key']}; INSERT INTO t {ROWS}")
    keeper.declare("r", RULE)
    clerk.fails(f"SELECT * FROM icsimp.{call}", NOT_ALLOWED)
    keeper.run("GRANT SELECT ON t TO clerk")
    clerk.accepts(f"SELECT * FROM icsimp.{call}")
    keeper.run("ALTER TABLE t ENABLE ROW LEVEL SECURITY; CREATE POLICY few ON t USING (id < 3)")
    clerk.fails(f"SELECT * FROM icsimp.{call}", NOT_ALLOWED)


@pytest.fixture
def hard(admin):
    """The fewest deletions are a smallest vertex cover of a random graph."""
    admin.run("""SELECT setseed(0.5);
                 CREATE TABLE t AS SELECT id, ARRAY(SELECT (1500 * random())::int FROM generate_series(1, 8 + 0 * id)) v
                 FROM generate_series(0, 1500) id""")
    admin.declare("r", "SELECT x.id FROM t x, unnest(x.v) n, t y WHERE y.id = n")


def test_past_its_time_a_search_gives_the_best_so_far(hard, admin):
    admin.run("SET icsimp.repair_time = 100")
    [(deletions, lower_bound)] = admin.rows("SELECT * FROM icsimp.distance()")
    assert 500 < lower_bound < deletions < 1400
    admin.accepts(admin.value("SELECT icsimp.repair_script(method => 'delete')"))
    assert "may not be the fewest" in admin.connection.notices[-1]
    assert admin.rows("TABLE r") == []


def test_past_their_time_answers_get_less_trust_and_a_warning(hard, admin):
    admin.run("SET icsimp.repair_time = 100")
    [warning] = admin.warnings_of("SELECT * FROM icsimp.answers('SELECT id FROM t WHERE id < 5')")
    assert "may deserve more trust" in warning


def test_a_long_search_reports_progress_and_obeys_a_timeout(hard, admin):
    admin.run("SET icsimp.repair_time = '1h'; SET statement_timeout = '7s'")
    admin.fails("SELECT * FROM icsimp.distance()", CANCELED)
    assert "rows read in" in admin.connection.notices[-1]


@pytest.mark.parametrize("call", ["repairs()", "distance()"])
def test_a_large_group_is_not_read_by_pairs_and_needs_its_memory(admin, call):
    admin.run("CREATE TABLE t AS SELECT id, 1 AS k, (id % 100 = 0)::text AS v FROM generate_series(1, 200000) id")
    admin.declare("r", RULE)
    admin.run("SET icsimp.repair_memory = '1MB'")
    assert "icsimp.repair_memory" in str(admin.fails(f"SELECT * FROM icsimp.{call}", "54000"))
    admin.run("SET icsimp.repair_memory = '200MB'")
    rows = admin.rows(f"SELECT * FROM icsimp.{call}")
    assert len(rows) == 2000 or rows == [(2000, 2000)]


def test_a_large_order_is_not_read_by_pairs(admin):
    admin.run("""CREATE TABLE t AS SELECT id, CASE id % 100 WHEN 0 THEN 50 - id / 1000 ELSE id / 1000 END AS v
                 FROM generate_series(1, 50000) id;
                 SET icsimp.repair_memory = '100MB'""")
    admin.declare("r", "SELECT x.id FROM t x, t y WHERE x.id < y.id AND x.v > y.v")
    [(deletions, lower_bound)] = admin.rows("SELECT * FROM icsimp.distance()")
    assert 480 < deletions == lower_bound == admin.value("SELECT count(*) FROM icsimp.repairs()")


def test_only_a_search_loads_the_solver(hard, admin):
    has_solver = "SELECT pg_read_file('/proc/self/maps') LIKE '%icsimp_solver%'"
    admin.run("INSERT INTO t VALUES (9999, '{}'); SET icsimp.repair_time = 0")
    assert not admin.value(has_solver)
    admin.run("SELECT * FROM icsimp.distance()")
    assert admin.value(has_solver)
