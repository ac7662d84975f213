"""Under random concurrent traffic no violation is ever visible, and icsimp causes no deadlock."""

import collections
import random
from concurrent.futures import ThreadPoolExecutor

import pytest

from production.session import LEVELS, REJECTED, SERIALIZATION_FAILURE

WRITERS = 6
SETUP = """
    CREATE TABLE room (writer int, id int);
    CREATE TABLE guest (id serial PRIMARY KEY, writer int, room int, name int);
    INSERT INTO room SELECT g % 6, g FROM generate_series(0, 5) g;
"""
RULES = {
    "has_room": "SELECT g.id FROM guest g WHERE NOT EXISTS (SELECT FROM room r WHERE r.id = g.room)",
    "one_name": "SELECT a.id FROM guest a JOIN guest b ON a.name = b.name AND a.id < b.id",
    "two_beds": "SELECT room FROM guest GROUP BY room HAVING count(*) > 2",
}
VIOLATIONS = "SELECT " + " + ".join(f"(SELECT count(*) FROM {name})" for name in RULES)


def random_write(dice, writer):
    """Touches only the writer's own rows, so that any deadlock would be icsimp's."""
    room, name = dice.randrange(6), dice.randrange(12)
    write = dice.choice([
        f"INSERT INTO guest (writer, room, name) VALUES ({writer}, {room}, {name})",
        f"INSERT INTO guest (writer, room, name) VALUES ({writer}, {room}, {name})",
        f"UPDATE guest SET room = {room} WHERE writer = {writer} AND name % 3 = {name % 3}",
        f"DELETE FROM guest WHERE writer = {writer} AND name % 2 = {name % 2}",
        f"INSERT INTO room VALUES ({writer}, {room})",
        f"DELETE FROM room WHERE writer = {writer}",
        # Enough keys to lock the whole rule.
        f"INSERT INTO room SELECT {writer}, g FROM generate_series(100, 200) g; "
        f"DELETE FROM room WHERE writer = {writer} AND id >= 100",
    ])
    return dice.choice([
        write,
        f"SAVEPOINT s; {write}; RELEASE s",
        f"SAVEPOINT s; {write}; ROLLBACK TO s",
        f"DO $$ BEGIN {write}; EXCEPTION WHEN check_violation THEN NULL; END $$",
    ])


def traffic(session, writer, transactions):
    dice = random.Random(writer)
    outcomes = collections.Counter()
    for _ in range(transactions):
        writes = [random_write(dice, writer) for _ in range(dice.randint(1, 3))]
        two_phase = dice.random() < 0.3
        ending = [f"PREPARE TRANSACTION '{writer}'", f"COMMIT PREPARED '{writer}'"] if two_phase else ["COMMIT"]
        statements = [f"BEGIN ISOLATION LEVEL {dice.choice(LEVELS)}", *writes, *ending]
        error = next(filter(None, map(session.attempt, statements)), None)
        if error:
            session.run("ROLLBACK")
        outcomes[error.pgcode if error else "committed"] += 1
        assert session.value(VIOLATIONS) == 0, statements
    return outcomes


@pytest.mark.parametrize("transactions", [100, pytest.param(5000, marks=pytest.mark.slow)])
def test_random_traffic(admin, session, timing, transactions):
    admin.run(SETUP)
    for name, definition in RULES.items():
        admin.declare(name, definition, timing)
    with ThreadPoolExecutor(WRITERS) as pool:
        runs = [pool.submit(traffic, session(), writer, transactions) for writer in range(WRITERS)]
    outcomes = sum((run.result() for run in runs), collections.Counter())
    assert set(outcomes) - {SERIALIZATION_FAILURE} == {"committed", REJECTED}
