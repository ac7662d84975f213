"""Starting from primary keys alone, missing_indexes() names every index that the tests need."""

import pytest

import company
from support.database import Database

ADVICE = "SELECT statement FROM icsimp.missing_indexes('rule')"


@pytest.fixture(scope="module")
def loaded(cluster):
    cluster.create_database("index_advice")
    db = Database(cluster, "index_advice")
    company.load(db, 20_000, indexes="")
    db.close()
    yield db.name
    cluster.run("dropdb", db.name)


@pytest.fixture
def unindexed(cluster, loaded):
    cluster.wait_until_ready()  # In case the test before crashed it.
    db = Database(cluster, loaded)
    db.execute("SELECT icsimp.drop_constraint('rule', if_exists => true)")
    for index, in db.rows("SELECT indexrelid::regclass::text FROM pg_index JOIN pg_class c ON c.oid = indrelid "
                          "WHERE relnamespace = 'public'::regnamespace AND NOT indisprimary"):
        db.execute(f"DROP INDEX {index}")
    yield db
    db.close()


@pytest.mark.parametrize("name", company.CONSTRUCTS)
def test_the_advice_is_complete(unindexed, name):
    construct = company.CONSTRUCTS[name]
    unindexed.execute("SELECT icsimp.add_constraint('rule', %s)", [construct["rule"]])
    advice = [statement for statement, in unindexed.rows(ADVICE)]
    for statement in advice:
        unindexed.execute(statement)
    assert unindexed.rows(ADVICE) == []
    for write, accepted in company.writes(construct):
        assert not company.scans(unindexed, write, accepted), f"{write} scans after {advice}"


def test_a_connection_that_has_scanned_takes_up_the_new_index(unindexed):
    unindexed.execute("SELECT icsimp.add_constraint('rule', %s)", [company.CONSTRUCTS["not_exists"]["rule"]])
    write = "DELETE FROM dept WHERE id = 1"
    assert company.scans(unindexed, write)
    [(statement,)] = unindexed.rows(ADVICE)
    unindexed.connect().cursor().execute(statement)
    assert not company.scans(unindexed, write)
