"""What PostgreSQL 17 and 18 added. Each test is skipped on a server that lacks its feature."""

import pytest

from production.schemas import HAS_PARENT


@pytest.fixture
def since(db):
    def require(version):
        if db.cluster.version < version:
            pytest.skip(f"this needs PostgreSQL {version}")
    return require


@pytest.mark.parametrize("constraint", ["NOT NULL id NOT VALID", "CHECK (id IS NOT NULL) NOT ENFORCED"])
def test_a_constraint_that_is_not_valid_is_not_assumed(since, admin, timing, constraint):
    since(18)
    admin.run(f"""CREATE TABLE t (id int, n int); INSERT INTO t VALUES (NULL, 1), (1, 1); CREATE TABLE u (id int);
                  CREATE TABLE v (n int); ALTER TABLE t ADD {constraint}""")
    admin.declare("in_t", "SELECT id FROM u WHERE (id IN (SELECT id FROM t)) IS FALSE", timing)
    admin.declare("few", "SELECT t.id FROM t JOIN v USING (n) GROUP BY t.id HAVING t.id IS NULL AND count(*) > 1",
                  timing)
    admin.declare("not_in", "SELECT n FROM v WHERE n NOT IN (SELECT id FROM t)", timing)
    admin.accepts("INSERT INTO u VALUES (5); INSERT INTO v VALUES (1), (7)")
    admin.rejects("INSERT INTO v VALUES (1)", "few")
    admin.rejects("DELETE FROM t WHERE id IS NULL", "in_t")
    admin.run("DELETE FROM u")
    admin.rejects("DELETE FROM t WHERE id IS NULL", "not_in")


def test_validating_after_a_repair_keeps_the_old_state_true(since, admin):
    since(18)
    admin.run("""CREATE TABLE t (id int); INSERT INTO t VALUES (NULL), (1); CREATE TABLE u AS SELECT 5 AS id;
                 ALTER TABLE t ADD CONSTRAINT filled NOT NULL id NOT VALID""")
    admin.declare("rule", "SELECT id FROM u WHERE id NOT IN (SELECT id FROM t)", "deferred")
    admin.run("BEGIN; DELETE FROM t WHERE id IS NULL; ALTER TABLE t VALIDATE CONSTRAINT filled")
    admin.rejects("COMMIT")


GENERATED = """CREATE TABLE {0} (id int PRIMARY KEY, a int, total int GENERATED ALWAYS AS (a + b) {1}, b int,
                                 filled int GENERATED ALWAYS AS (coalesce(a, 0)) {1});
               INSERT INTO {0} (id, a, b) VALUES (1, 5, 6), (2, 1, 1), (3, 0, 2), (4, NULL, 1);"""
RULES_ON_GENERATED = [
    "SELECT * FROM {} WHERE total > 10",
    "SELECT x.id FROM {0} x JOIN {0} y ON x.total = y.total AND x.id < y.id",
    "SELECT total FROM {} GROUP BY total HAVING count(*) > 1",
    "SELECT total FROM {0} x GROUP BY total HAVING count(*) > (SELECT count(*) FROM {0} y WHERE y.id = x.total)",
    "SELECT id, total FROM {} GROUP BY id HAVING total + count(*) > 10",
    "SELECT filled FROM {} GROUP BY filled HAVING sum(total) > 3",
    "SELECT x.id FROM {0} x LEFT JOIN {0} y ON y.id = x.total WHERE y.filled IS NULL",
    "SELECT x.id FROM {0} x LEFT JOIN {0} y ON y.id = x.id + 1 WHERE to_jsonb(y) ->> 'total' = '3'",
    "ON UPDATE OF {} REJECT WHEN NEW.total < OLD.total",
    "ON INSERT OR UPDATE OF {} REJECT WHEN OLD.filled IS NULL AND NEW.total > 9",
    "ON DELETE OR UPDATE OF {} REJECT WHEN NEW.filled < OLD.filled",
]
WRITES_ON_GENERATED = [
    "UPDATE {} SET a = a + 1, b = b - 1 WHERE id = 1", "UPDATE {} SET a = 1, b = 1 WHERE id = 3",
    "UPDATE {} SET b = 7 WHERE id = 1", "UPDATE {} SET b = 2 WHERE id = 2", "UPDATE {} SET a = NULL WHERE id = 2",
    "INSERT INTO {} (id, a, b) VALUES (5, 2, 0)", "INSERT INTO {} (id, a, b) VALUES (5, 20, 0)",
    "DELETE FROM {} WHERE id = 2", "UPDATE {} SET b = 0 WHERE id = 1",
]


@pytest.mark.parametrize("rule", RULES_ON_GENERATED)
def test_a_virtual_column_has_the_verdicts_of_a_stored_one(since, admin, timing, rule):
    since(18)
    for kind in "virtual", "stored":
        admin.run(GENERATED.format(f"t_{kind}", kind))
        admin.declare(f"on_{kind}", rule.format(f"t_{kind}"), timing)

    def verdict(write):
        is_predicted = admin.rows("SELECT FROM icsimp.pretest(%s)", [write]) != []
        error = admin.attempt(f"BEGIN; {write}; SET CONSTRAINTS ALL IMMEDIATE")
        admin.run("ROLLBACK")
        return is_predicted, error and error.pgcode

    verdicts = {kind: [verdict(write.format(f"t_{kind}")) for write in WRITES_ON_GENERATED]
                for kind in ("virtual", "stored")}
    assert verdicts["virtual"] == verdicts["stored"]
    assert set(verdicts["virtual"]) == {(False, None), (True, "23514")}


def test_a_virtual_column_that_fails_on_an_old_row_lets_it_be_repaired(since, admin):
    since(18)
    admin.run("CREATE TABLE t (a int, share int GENERATED ALWAYS AS (100 / a)); INSERT INTO t VALUES (0)")
    admin.declare("rule", "SELECT a FROM t WHERE share > 50")
    admin.fails("INSERT INTO t VALUES (0)", "22012")
    admin.rejects("UPDATE t SET a = 1")
    admin.accepts("UPDATE t SET a = 4")


@pytest.mark.parametrize("kind, version", [("STORED", 17), ("VIRTUAL", 18)])
def test_a_new_formula_is_a_change(since, admin, kind, version):
    since(version)
    admin.run(GENERATED.format("t", kind))
    admin.declare("rule", "SELECT id FROM t WHERE total > 10")
    admin.rejects("ALTER TABLE t ALTER total SET EXPRESSION AS (10 * b)")
    admin.accepts("ALTER TABLE t ALTER total SET EXPRESSION AS (b)")
    admin.accepts("UPDATE t SET a = 50")
    admin.rejects("UPDATE t SET b = 50")


def test_a_new_formula_brings_the_triggers_that_it_needs(since, admin):
    since(18)
    admin.run("CREATE TABLE t (k int, g int GENERATED ALWAYS AS (1))")
    admin.declare("rule", "SELECT k FROM t WHERE g > 5")
    admin.run("ALTER TABLE t ALTER g SET EXPRESSION AS (k)")
    admin.rejects("INSERT INTO t VALUES (9)")


def test_a_value_too_long_for_a_virtual_column_is_not_cut_short(since, admin):
    since(18)
    admin.run("CREATE TABLE t (k text, g varchar(2) GENERATED ALWAYS AS (k))")
    admin.declare("rule", "SELECT k FROM t WHERE g = 'zz'")
    admin.fails("INSERT INTO t VALUES ('abc')", "22001")
    admin.rejects("INSERT INTO t VALUES ('zz')")


PARTITIONED = """CREATE TABLE parent AS SELECT 1 AS id; CREATE TABLE child (id int, parent int) PARTITION BY LIST (id);
                 CREATE TABLE child_1 PARTITION OF child FOR VALUES IN (1)"""


def test_a_partition_made_without_event_triggers_shows_until_the_rule_is_enabled(since, admin):
    since(17)
    admin.run(PARTITIONED)
    admin.declare("has_parent", HAS_PARENT)
    admin.run("SET event_triggers = off")
    [warning] = admin.warnings_of("CREATE TABLE child_2 PARTITION OF child FOR VALUES IN (2)")
    assert "has_parent" in warning and "enable_constraint" in warning
    assert admin.warnings_of("CREATE TABLE unrelated (); DROP TABLE unrelated") == []
    admin.rejects("INSERT INTO child VALUES (1, 7)")
    assert not admin.is_enabled("has_parent")
    admin.run("SELECT icsimp.enable_constraint('has_parent')")
    admin.rejects("INSERT INTO child VALUES (2, 7)")


def test_totals_notice_a_partition_that_was_away_unseen(since, admin, session):
    since(17)
    admin.run(PARTITIONED + "; INSERT INTO child SELECT 1, 1 FROM generate_series(1, 50)")
    admin.declare("few", "SELECT parent FROM child GROUP BY parent HAVING count(*) > 100", summarize=True)
    session(event_triggers="off").run("""ALTER TABLE child DETACH PARTITION child_1;
                                         INSERT INTO child_1 SELECT 1, 1 FROM generate_series(1, 50);
                                         ALTER TABLE child ATTACH PARTITION child_1 FOR VALUES IN (1)""")
    admin.rejects("INSERT INTO child VALUES (1, 1)")
