"""Of two transactions that clash exactly one commits, and those that do not clash leave each other alone.

A prepared transaction stands in for one that is in the middle of its commit: it has been validated, and it holds
icsimp's locks. test/isolation has the scenarios whose point is the order of the steps.
"""

import itertools
from dataclasses import dataclass

import pytest

from production.schemas import ACCOUNTS, FAMILY, HAS_PARENT, ONE_EMAIL, declare_accounts, declare_family
from production.session import LEVELS, REJECTED, SERIALIZATION_FAILURE

LOST = (REJECTED, SERIALIZATION_FAILURE)


@dataclass(frozen=True)
class Race:
    """Each of `first` and `second` is fine alone. `unrelated`, if given, has another key than `first`."""
    setup: str
    rule: str
    first: str
    second: str
    unrelated: str = ""


SEATS = "CREATE TABLE seat (id int PRIMARY KEY, flight int); INSERT INTO seat VALUES (1, 1), (2, 2)"
EDGES = "CREATE TABLE edge (a int, b int); INSERT INTO edge VALUES (2, 3), (4, 1)"
RACES = {
    "duplicate": Race(ACCOUNTS, ONE_EMAIL, "INSERT INTO account VALUES (4, 'a')",
                      "UPDATE account SET email = 'a' WHERE id = 3", "INSERT INTO account VALUES (6, 'b')"),
    "reference": Race(FAMILY, HAS_PARENT, "INSERT INTO child VALUES (2, 2)", "DELETE FROM parent WHERE id = 2",
                      "DELETE FROM parent WHERE id = 3"),
    "last admin": Race(
        """CREATE TABLE org (id int PRIMARY KEY); CREATE TABLE boss (id int PRIMARY KEY, org int);
           INSERT INTO org VALUES (1), (2); INSERT INTO boss VALUES (1, 1), (2, 1), (3, 2), (4, 2)""",
        "SELECT id FROM org WHERE NOT EXISTS (SELECT FROM boss WHERE boss.org = org.id)",
        "DELETE FROM boss WHERE id = 1", "UPDATE boss SET org = NULL WHERE id = 2", "DELETE FROM boss WHERE id = 3"),
    "overlap": Race(
        "CREATE TABLE stay (id int PRIMARY KEY, room int, nights int4range)",
        "SELECT 1 FROM stay a JOIN stay b ON a.room = b.room AND a.nights && b.nights AND a.id < b.id",
        "INSERT INTO stay VALUES (1, 1, '[1,5)')", "INSERT INTO stay VALUES (2, 1, '[4,9)')",
        "INSERT INTO stay VALUES (3, 2, '[1,5)')"),
    "group limit": Race(SEATS, "SELECT flight FROM seat GROUP BY flight HAVING count(*) > 2",
                        "INSERT INTO seat VALUES (3, 1)", "INSERT INTO seat VALUES (4, 1)",
                        "INSERT INTO seat VALUES (5, 2)"),
    "null group": Race(SEATS, "SELECT flight FROM seat GROUP BY flight HAVING count(*) > 1",
                       "INSERT INTO seat VALUES (3, NULL)", "INSERT INTO seat VALUES (4, NULL)"),
    "not in with null": Race(
        "CREATE TABLE used (n int); CREATE TABLE known (n int); INSERT INTO known VALUES (NULL)",
        "SELECT n FROM used WHERE n NOT IN (SELECT n FROM known)", "INSERT INTO used VALUES (1)", "DELETE FROM known"),
    "outer join": Race(FAMILY, "SELECT c.id FROM child c LEFT JOIN parent p ON p.id = c.parent WHERE p.id IS NULL",
                       "INSERT INTO child VALUES (2, 2)", "DELETE FROM parent WHERE id = 2"),
    "join without a common key": Race(
        EDGES, "SELECT 1 FROM edge x JOIN edge y ON x.b = y.a JOIN edge z ON y.b = z.a",
        "INSERT INTO edge VALUES (7, 8), (8, 9)", "INSERT INTO edge VALUES (9, 10)"),
    "join on different columns": Race(EDGES, "SELECT 1 FROM edge x JOIN edge y ON x.b = y.a",
                                      "INSERT INTO edge VALUES (7, 8)", "INSERT INTO edge VALUES (8, 9)"),
    "join under OR": Race(
        EDGES, "SELECT 1 FROM edge x, edge y WHERE (x.a = y.a OR x.b = y.b) AND x.a + x.b > y.a + y.b",
        "INSERT INTO edge VALUES (7, 9)", "INSERT INTO edge VALUES (8, 9)"),
    "array reference": Race(
        "CREATE TABLE tag AS SELECT generate_series(1, 2) AS id; CREATE TABLE post (id int PRIMARY KEY, tags int[])",
        "SELECT p.id FROM post p, unnest(p.tags) t WHERE NOT EXISTS (SELECT FROM tag WHERE tag.id = t)",
        "INSERT INTO post VALUES (1, '{1,2}')", "DELETE FROM tag WHERE id = 2"),
    "window": Race(
        SEATS, """SELECT flight FROM (SELECT flight, id - lag(id) OVER (PARTITION BY flight ORDER BY id) AS step
                                      FROM seat) s WHERE step = 1""",
        "INSERT INTO seat VALUES (7, 1)", "INSERT INTO seat VALUES (8, 1)"),
    "cycle": Race(
        EDGES, """WITH RECURSIVE path(a, b) AS (SELECT a, b FROM edge
                                                UNION SELECT p.a, e.b FROM path p JOIN edge e ON e.a = p.b)
                  SELECT a FROM path WHERE a = b""",
        "INSERT INTO edge VALUES (1, 2)", "INSERT INTO edge VALUES (3, 4)"),
    "full comparison": Race(SEATS, "CHECK ((SELECT count(*) FROM seat) <= 3)",
                            "INSERT INTO seat VALUES (3, 3)", "INSERT INTO seat VALUES (4, 4)"),
    "few keys against many": Race(
        ACCOUNTS, ONE_EMAIL, "INSERT INTO account SELECT g, g FROM generate_series(10, 900) g",
        "INSERT INTO account VALUES (4, '900')"),
}


def build(admin, race, timing="statement"):
    admin.run(f"DROP SCHEMA IF EXISTS app CASCADE; CREATE SCHEMA app; {race.setup}")
    admin.declare("the_rule", race.rule, timing)


def violations(admin):
    return admin.value("SELECT count(*) FROM the_rule")


@pytest.fixture
def three(session):
    return [session(search_path="app,public") for _ in range(3)]


def assert_loser_waits_for_the_prepared_winner(three, race, levels=LEVELS[:1] * 2, timing="statement"):
    admin, winner, loser = three
    for first, second in (race.first, race.second), (race.second, race.first):
        build(admin, race, timing)
        before = violations(admin)
        winner.run(f"BEGIN ISOLATION LEVEL {levels[0]}; {first}")
        loser.run(f"BEGIN ISOLATION LEVEL {levels[1]}; {second}")
        winner.accepts("PREPARE TRANSACTION 'winner'")
        commit = loser.start("COMMIT")
        commit.blocks(admin)
        winner.run("COMMIT PREPARED 'winner'")
        assert commit.sqlstate() in LOST, (first, second, levels)
        assert violations(admin) == before


@pytest.mark.parametrize("name", RACES)
def test_first_to_commit_wins_at_any_mix_of_levels(three, name):
    admin, winner, loser = three
    race = RACES[name]
    for turn, levels in enumerate(itertools.product(LEVELS, repeat=2)):
        first, second = (race.first, race.second) if turn % 2 else (race.second, race.first)
        build(admin, race)
        before = violations(admin)
        # Any wait for the other, open, transaction would end in an error here.
        winner.run(f"BEGIN ISOLATION LEVEL {levels[0]}; SET LOCAL lock_timeout = 1; {first}")
        loser.run(f"BEGIN ISOLATION LEVEL {levels[1]}; SET LOCAL lock_timeout = 1; {second}")
        winner.accepts("COMMIT")
        loser.fails("COMMIT", *LOST)
        assert violations(admin) == before


@pytest.mark.parametrize("name", RACES)
def test_simultaneous_commits_take_turns(three, name):
    assert_loser_waits_for_the_prepared_winner(three, RACES[name], ("SERIALIZABLE", "REPEATABLE READ"))


@pytest.mark.parametrize("name", ["duplicate", "reference", "group limit"])
def test_simultaneous_commits_take_turns_under_each_timing(three, name, timing):
    assert_loser_waits_for_the_prepared_winner(three, RACES[name], timing=timing)


@pytest.mark.parametrize("name", [name for name, race in RACES.items() if race.unrelated])
def test_unrelated_keys_commit_in_parallel(three, name):
    admin, holder, other = three
    build(admin, RACES[name])
    holder.run(f"BEGIN; {RACES[name].first}; PREPARE TRANSACTION 'holder'")
    assert not other.start(RACES[name].unrelated).blocks(admin)


def test_children_of_one_parent_commit_in_parallel(admin, session):
    declare_family(admin)
    admin.run("BEGIN; INSERT INTO child VALUES (2, 1); PREPARE TRANSACTION 'sibling'")
    insert = session().start("INSERT INTO child VALUES (3, 1)")
    assert not insert.blocks(admin)
    assert insert.sqlstate() is None


def test_update_of_unread_columns_waits_for_nobody(admin, session):
    declare_accounts(admin)
    admin.run("BEGIN; INSERT INTO account SELECT g, g FROM generate_series(10, 900) g; PREPARE TRANSACTION 'bulk'")
    assert not session().start("UPDATE account SET note = 'seen'").blocks(admin)


EQUAL_VALUES = {
    "int and bigint": ("int", "-5", "bigint", "-5"),
    "smallint and bigint": ("smallint", "-5", "bigint", "-5"),
    "int and numeric": ("int", "5", "numeric", "5.00"),
    "numeric scales": ("numeric", "5.0", "numeric", "5.000"),
    "real and double": ("real", "0.5", "float8", "0.5"),
    "signed zeros": ("float8", "'0'", "float8", "'-0'"),
    "numerics that round to one double": ("numeric", "0.100000000000000000000001", "float8", "0.1"),
    "date and timestamp": ("date", "'2030-01-01'", "timestamp", "'2030-01-01 00:00'"),
    "intervals": ("interval", "'1 day'", "interval", "'24 hours'"),
    "varchar and text": ("varchar(9)", "'a'", "text", "'a'"),
    "name and text": ("name", "'a'", "text", "'a'"),
    "padded characters": ("char(3)", "'a'", "char(9)", "'a'"),
    "padded character and text": ("char(3)", "'a'", "text", "'a'"),
    "citext": ("citext", "'Ada'", "citext", "'aDA'"),
    "nondeterministic collation": ("text COLLATE caseless", "'Ada'", "text COLLATE caseless", "'aDA'"),
    "collation of one side": ("text COLLATE caseless", "'Ada'", "text", "'aDA'"),
    "domain": ("positive", "5", "bigint", "5"),
    "arrays": ("numeric[]", "'{1.0}'", "numeric[]", "'{1.00}'"),
    "jsonb": ("jsonb", """'{"a": 1.0}'""", "jsonb", """'{"a": 1}'"""),
    "type without a hash function": ("money", "'5'", "money", "'5.00'"),
    "array of a type without a hash function": ("money[]", "'{5}'", "money[]", "'{5.00}'"),
    "equality by area": ("box", "'(0,0),(1,4)'", "box", "'(0,0),(2,2)'"),
    "compressed and plain": ("text", "repeat('a', 9000)", "char(9000)", "repeat('a', 9000)"),
}


@pytest.mark.parametrize("name", EQUAL_VALUES)
def test_equal_keys_clash_however_they_are_stored(three, admin, name):
    left_type, left, right_type, right = EQUAL_VALUES[name]
    admin.run("""CREATE EXTENSION citext; CREATE DOMAIN positive AS int CHECK (VALUE > 0);
                 CREATE COLLATION caseless (provider = icu, locale = 'und-u-ks-level2', deterministic = false)""")
    assert_loser_waits_for_the_prepared_winner(three, Race(
        f"CREATE TABLE allowed (k {left_type}); CREATE TABLE banned (k {right_type})",
        "SELECT 1 FROM allowed a JOIN banned b ON a.k = b.k",
        f"INSERT INTO allowed VALUES ({left})", f"INSERT INTO banned VALUES ({right})"))


@pytest.mark.parametrize("condition", [
    "lower(a.email) = lower(b.email)",
    "a.email = b.email COLLATE caseless",
    "a.email::citext = b.email::citext",
    "upper(a.email) IS NOT DISTINCT FROM upper(b.email)",
])
def test_keys_are_equal_as_the_rule_compares_them(three, admin, condition):
    admin.run("""CREATE EXTENSION citext;
                 CREATE COLLATION caseless (provider = icu, locale = 'und-u-ks-level2', deterministic = false)""")
    assert_loser_waits_for_the_prepared_winner(three, Race(
        ACCOUNTS, f"SELECT 1 FROM account a JOIN account b ON {condition} AND a.id < b.id",
        "INSERT INTO account VALUES (4, 'Ada')", "INSERT INTO account VALUES (5, 'aDA')"))


def locks_held_at_commit(admin, change):
    admin.run(f"BEGIN; {change}; PREPARE TRANSACTION 'counted'")
    held = admin.value("""SELECT count(*) FROM pg_locks
                          WHERE pid IS NULL AND locktype NOT IN ('relation', 'transactionid')""")
    admin.run("ROLLBACK PREPARED 'counted'")
    return held


@pytest.mark.parametrize("change", [
    "INSERT INTO account SELECT g, g FROM generate_series(10, 20000) g",
    "DO 'BEGIN FOR n IN 10..3000 LOOP INSERT INTO account VALUES (n, n); END LOOP; END'",
], ids=["one statement", "many statements"])
def test_many_keys_take_few_locks(admin, change):
    declare_accounts(admin)
    assert 0 < locks_held_at_commit(admin, change) <= int(admin.value("SHOW max_locks_per_transaction"))


def test_many_rules_share_one_budget_of_locks(admin):
    admin.run(ACCOUNTS)
    for number in range(20):
        admin.declare(f"rule_{number}", ONE_EMAIL)
    for keys in 1, 3, 10, 30:
        change = f"INSERT INTO account SELECT g, g FROM generate_series(10, 9 + {keys}) g"
        assert locks_held_at_commit(admin, change) <= 2 * int(admin.value("SHOW max_locks_per_transaction"))


def test_open_transaction_holds_no_lock_of_icsimp(admin, timing):
    declare_accounts(admin, timing)
    admin.run("BEGIN; INSERT INTO account VALUES (4, 'a'); SET CONSTRAINTS ALL IMMEDIATE")
    held = admin.rows("""SELECT locktype, mode FROM pg_locks WHERE pid = pg_backend_pid()
                         AND locktype NOT IN ('virtualxid', 'transactionid')
                         AND (locktype <> 'relation' OR mode NOT IN ('AccessShareLock', 'RowExclusiveLock'))""")
    assert held == []


def test_advisory_unlock_all_does_not_matter(three):
    race = RACES["duplicate"]
    unlock = "; SELECT pg_advisory_unlock_all()"
    assert_loser_waits_for_the_prepared_winner(three, Race(race.setup, race.rule, race.first + unlock, race.second))


def test_serializable_writers_on_unrelated_keys_both_commit(admin, session):
    declare_accounts(admin)
    writers = [session(default_transaction_isolation="serializable") for _ in range(2)]
    for number, writer in enumerate(writers, 4):
        writer.run(f"BEGIN; INSERT INTO account VALUES ({number}, '{number}')")
    for writer in writers:
        writer.accepts("COMMIT")


def test_commit_holds_no_lock_of_icsimp_while_it_waits_for_an_index(admin, session):
    declare_family(admin, "deferred")
    writer, reindexer = session(), session()
    writer.run("BEGIN; INSERT INTO child VALUES (2, 2)")
    reindexer.run("BEGIN; REINDEX TABLE parent; DELETE FROM parent WHERE id = 2")
    commit = writer.start("COMMIT")
    commit.blocks(admin)
    assert {reindexer.start("COMMIT").sqlstate(), commit.sqlstate()} == {None, REJECTED}


def test_write_takes_a_readers_lock_on_every_table_of_its_rule(admin, session):
    admin.run("CREATE TABLE item (zone int, code int) PARTITION BY LIST (zone)")
    for zone in range(3):
        admin.run(f"CREATE TABLE item_{zone} PARTITION OF item FOR VALUES IN ({zone})")
    admin.declare("one_code", "SELECT code FROM item GROUP BY code HAVING count(*) > 1")
    admin.run("BEGIN; INSERT INTO item_0 VALUES (0, 1)")
    session().accepts("INSERT INTO item_2 VALUES (2, 2)")
    assert session().start("TRUNCATE item_2").blocks(admin)
    admin.run("COMMIT")


@pytest.mark.parametrize("keys, holds_up_others", [(31, False), (33, True)])
def test_commit_of_many_keys_locks_the_whole_rule(admin, session, keys, holds_up_others):
    declare_accounts(admin)
    admin.run(f"BEGIN; INSERT INTO account SELECT 9 + g, g FROM generate_series(1, {keys}) g; PREPARE TRANSACTION 'p'")
    assert session().start("INSERT INTO account VALUES (4, 'a')").blocks(admin) == holds_up_others
    admin.run("COMMIT PREPARED 'p'")


def test_names_and_texts_that_a_collation_equates_clash(admin, session):
    admin.run("""CREATE COLLATION any_case (provider = icu, locale = 'und-u-ks-level2', deterministic = false);
                 CREATE TABLE a (x name); CREATE TABLE b (x text)""")
    admin.declare("apart", "SELECT 1 FROM a, b WHERE a.x = b.x COLLATE any_case")
    admin.run("BEGIN; INSERT INTO a VALUES ('a'); PREPARE TRANSACTION 'p'")
    second = session().start("INSERT INTO b VALUES ('A')")
    assert second.blocks(admin)
    admin.run("COMMIT PREPARED 'p'")
    assert second.sqlstate() == REJECTED
