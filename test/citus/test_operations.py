"""What a Citus cluster goes through while it has exported rules."""

import random
import threading

import pytest

from export.tenants import CROWDED, ORPHANS
from production.session import LEVELS, NOT_SUPPORTED, REJECTED, SERIALIZATION_FAILURE

NOT_READY = "55000"
ROWS = """INSERT INTO plan VALUES (1, 1), (2, 2); INSERT INTO tenant SELECT n, 2 FROM generate_series(1, 20) n;
          INSERT INTO team SELECT n, 1 FROM generate_series(1, 20) n; INSERT INTO member VALUES (1, 99, 99)"""
UNKNOWN_PLAN = "SELECT id FROM tenant t WHERE NOT EXISTS (SELECT FROM plan WHERE plan.id = t.plan)"
LEFTOVERS = """SELECT (SELECT count(*) FROM icsimp_export.icsimp$pending)
                      + (SELECT count(*) FROM icsimp_export.r$member_log)"""


@pytest.fixture
def ready(fleet):
    fleet.create(ROWS)
    fleet.enforce(ORPHANS)
    return fleet


def assert_enforced(fleet, session=None):
    for tenant in range(1, 9):
        assert fleet.verdict(f"INSERT INTO member VALUES ({tenant}, 50, 2)", session) == REJECTED
        assert fleet.verdict(f"INSERT INTO member VALUES ({tenant}, 50, 1)", session) is None
        assert fleet.verdict(f"DELETE FROM team WHERE tenant_id = {tenant}", session) == REJECTED
    assert fleet.verdict("DELETE FROM member WHERE id = 50", session) is None
    assert fleet.verdict("UPDATE member SET pay = 1", session) is None
    assert fleet.owner.value(LEFTOVERS) == 0


def test_every_node_and_role_is_checked(ready):
    ready.owner.run("GRANT ALL ON team, member TO clerk")
    for node in ready.citus.nodes:
        assert_enforced(ready, ready.session("clerk", node))
    assert ready.owner.rows("TABLE icsimp_export.r") == [(1, 99)]


def test_a_rejection_undoes_the_work_on_all_workers(ready):
    one, other = ready.tenants_apart()
    assert ready.verdict(f"INSERT INTO member VALUES ({one}, 1, 1), ({other}, 1, 2)") == REJECTED
    assert ready.verdict(f"BEGIN; INSERT INTO member VALUES ({one}, 1, 2); COMMIT") == REJECTED
    assert ready.verdict("INSERT INTO member SELECT n, 1, 1 + n / 20 FROM generate_series(1, 20) n") == REJECTED
    assert ready.owner.value("SELECT count(*) FROM member") == 1


def test_helper_tables_are_distributed_alike(ready):
    assert ready.admin.rows("""SELECT count(DISTINCT colocationid), count(*) FROM pg_dist_partition
                               WHERE logicalrelid::text ~ '^(member|icsimp_export.*)$'""") == [(1, 5)]


def test_the_script_runs_again_and_is_removed(ready):
    ready.owner.run("SELECT icsimp_export.rebuild()")
    ready.owner.run(ready.script())
    assert_enforced(ready)
    ready.owner.run("SELECT icsimp_export.remove()")
    assert ready.verdict("INSERT INTO member VALUES (1, 1, 2)") is None
    ready.owner.run(ready.script())
    ready.owner.run("DROP SCHEMA icsimp_export CASCADE")
    assert ready.verdict("INSERT INTO member VALUES (1, 2, 2)") is None


@pytest.mark.parametrize("mode", ["force_logical", "block_writes"])
def test_a_shard_moves_under_load(fleet, mode):
    fleet.create(ROWS)
    fleet.exporter.declare("raises", "ON UPDATE OF team REJECT WHEN NEW.budget < OLD.budget", "deferred")
    fleet.enforce(ORPHANS)
    is_done, verdicts, writer = threading.Event(), set(), fleet.session()

    def write():
        while not is_done.is_set():
            good = writer.attempt("INSERT INTO member VALUES (1, 5, 1); DELETE FROM member WHERE id = 5")
            verdicts.add((good is None, writer.attempt("INSERT INTO member VALUES (1, 6, 2)") is None))

    thread = threading.Thread(target=write)
    thread.start()
    try:
        fleet.admin.run(f"""
            SELECT citus_move_shard_placement(shardid, nodename, nodeport, nodename, %s - nodeport, '{mode}')
            FROM pg_dist_shard_placement WHERE shardid = get_shard_id_for_distribution_column('member', 1)""",
                        [sum(worker.port for worker in fleet.citus.workers)])
    finally:
        is_done.set()
        thread.join()
    assert verdicts == {(True, False)}
    assert_enforced(fleet)
    assert fleet.verdict("UPDATE team SET budget = 2; UPDATE team SET budget = 1 WHERE tenant_id = 1") == REJECTED


def test_a_tenant_gets_a_shard_of_its_own(ready):
    ready.admin.run("SELECT isolate_tenant_to_new_shard('member', 2, 'CASCADE', shard_transfer_mode => 'block_writes')")
    ready.owner.run(ready.script())
    assert_enforced(ready)


def test_a_node_joins(new_fleet):
    fleet = new_fleet(workers=1)
    fleet.create(ROWS)
    fleet.enforce(ORPHANS)
    newcomer = fleet.citus.workers[1]
    newcomer.create_database(fleet.name, extension=False)
    newcomer.psql("CREATE EXTENSION citus", fleet.name)
    fleet.admin.run(f"SELECT citus_add_node('127.0.0.1', {newcomer.port})")
    fleet.admin.run("SELECT rebalance_table_shards(shard_transfer_mode => 'block_writes')")
    assert len(fleet.tenants_apart()) == 2
    assert_enforced(fleet)


@pytest.mark.parametrize("change", [
    "SELECT undistribute_table('member')",
    "SELECT update_distributed_table_colocation('member', 'none')",
    "SELECT alter_distributed_table('member', shard_count => 7, cascade_to_colocated => false)"])
def test_another_layout_stops_writes(ready, change):
    ready.owner.run("SET citus.enable_unsafe_triggers = on")
    ready.owner.run(change)
    assert ready.verdict("INSERT INTO member VALUES (1, 1, 2)") == NOT_READY


def test_truncate_is_refused_where_it_could_matter(ready):
    assert ready.verdict("TRUNCATE team") == NOT_SUPPORTED
    assert ready.last_error.diag.message_hint == "Use DELETE."
    assert ready.verdict("TRUNCATE team", ready.session(node=ready.citus.workers[0])) == NOT_SUPPORTED
    assert ready.verdict("SELECT truncate_local_data_after_distributing_table('team')") is None
    assert ready.verdict("TRUNCATE member") is None
    assert_enforced(ready)


def test_a_reference_table_takes_only_harmless_writes(fleet):
    fleet.create(ROWS)
    fleet.enforce(UNKNOWN_PLAN)
    assert fleet.verdict("UPDATE tenant SET plan = 3") == REJECTED
    for harmless in ("INSERT INTO plan VALUES (3)", "UPDATE plan SET note = 'x'", "UPDATE tenant SET plan = 3"):
        assert fleet.verdict(harmless) is None
    for node in fleet.citus.nodes:
        for risky in ("DELETE FROM plan WHERE id = 3", "UPDATE plan SET id = 4 WHERE id = 3", "TRUNCATE plan"):
            assert fleet.verdict(risky, fleet.session(node=node)) == NOT_SUPPORTED


@pytest.mark.parametrize("layout, complaint", [
    ("SELECT create_distributed_table('member', 'tenant_id')", "public.team is not distributed by tenant_id"),
    ("SELECT create_distributed_table('member', 'id'), create_distributed_table('team', 'tenant_id')",
     "public.member is not distributed by tenant_id"),
    ("SELECT create_distributed_table(t, 'tenant_id', colocate_with => 'none') FROM unnest('{member,team}'::text[]) t",
     "is not co-located with")])
def test_the_script_checks_the_layout(fleet, layout, complaint):
    fleet.create(layout=layout)
    fleet.exporter.declare("r", ORPHANS)
    assert complaint in str(fleet.owner.attempt(fleet.script()))


def test_a_table_without_the_column_must_be_a_reference_table(fleet):
    fleet.create()
    fleet.exporter.declare("r", "SELECT FROM member m JOIN tenant t ON t.id = m.tenant_id WHERE t.plan = 1")
    assert "public.tenant is not a reference table" in str(fleet.owner.attempt(fleet.script("tenant_id")))
    assert "distributed_by" in fleet.owner.attempt(fleet.script(None)).diag.message_hint


@pytest.mark.parametrize("level", LEVELS)
def test_of_two_that_clash_one_fails(ready, level):
    first, second = ready.session(), ready.session(node=ready.citus.workers[0])
    first.run(f"BEGIN ISOLATION LEVEL {level}; INSERT INTO member VALUES (2, 1, 1)")
    second.run(f"BEGIN ISOLATION LEVEL {level}; DELETE FROM team WHERE tenant_id = 2")
    first.run("COMMIT")
    assert ready.verdict("COMMIT", second) == (REJECTED if level == "READ COMMITTED" else SERIALIZATION_FAILURE)


def test_a_snapshot_from_before_the_rules_cannot_commit(fleet):
    fleet.create(ROWS)
    early = fleet.session()
    early.run("BEGIN ISOLATION LEVEL REPEATABLE READ; UPDATE tenant SET plan = 1 WHERE id = 2")
    fleet.owner.run("INSERT INTO member VALUES (2, 1, 1)")
    fleet.enforce(ORPHANS)
    assert fleet.verdict("DELETE FROM team WHERE tenant_id = 2; COMMIT", early) == SERIALIZATION_FAILURE


@pytest.mark.parametrize("level", LEVELS)
def test_many_writers_add_no_violation(fleet, level):
    fleet.create(ROWS)
    fleet.exporter.declare("crowded", CROWDED)
    fleet.enforce(ORPHANS)
    tenants, outcomes, seen = fleet.tenants_apart(), [], set()

    def write(seed, session):
        dice = random.Random(seed)
        for _ in range(40):
            tenant, member, team = dice.choice(tenants), dice.randint(1, 6), dice.randint(1, 2)
            outcomes.append(fleet.verdict(f"BEGIN ISOLATION LEVEL {level}; " + dice.choice([
                f"INSERT INTO member VALUES ({tenant}, {member}, {team})",
                f"INSERT INTO member VALUES ({tenant}, {member}, {team})",
                f"DELETE FROM member WHERE tenant_id = {tenant} AND team = {team}",
                f"INSERT INTO team VALUES ({tenant}, {team})",
                f"DELETE FROM team WHERE tenant_id = {tenant} AND id = {team}"]) + "; COMMIT", session))
            seen.update(session.rows(f"SELECT * FROM (({ORPHANS}) UNION ({CROWDED})) v WHERE tenant_id = {tenant}"))

    threads = [threading.Thread(target=write, args=(seed, fleet.session(node=fleet.citus.nodes[seed % 3])))
               for seed in range(6)]
    for thread in threads:
        thread.start()
    for thread in threads:
        thread.join()
    assert len(outcomes) == 240 and {None, REJECTED} <= set(outcomes)
    assert seen <= {(1, 99)}
