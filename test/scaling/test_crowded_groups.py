"""A load into one group reads rows in proportion to its size, and the narrowed scans that see to it miss nothing."""

import random

import psycopg2
import pytest

import company

OVERLAP = """SELECT a.id, b.id FROM booking a JOIN booking b ON {order} AND a.room = b.room
             WHERE a.starts < b.ends AND b.starts < a.ends"""
INDEXES = ["(room, ends)", "(room, starts)", "(room, starts, ends)", "(room, ends) INCLUDE (id, starts)"]


def declare(db, index, order, room_type="int"):
    db.execute(f"""CREATE TABLE booking (id int PRIMARY KEY, room {room_type}, starts int, ends bigint);
                   CREATE INDEX ON booking {index}""")
    db.execute("SELECT icsimp.add_constraint('rule', %s)", [OVERLAP.format(order=order)])


def narrowed_scans(db):
    return db.value("SELECT value FROM icsimp.session_statistics() WHERE counter = 'narrowed_scans'")


@pytest.mark.parametrize("order", ["a.id <> b.id", "a.id < b.id"])
@pytest.mark.parametrize("index", INDEXES)
def test_a_load_into_one_room_is_linear(db, index, order):
    declare(db, index, order)
    rows = 5_000
    load = f"INSERT INTO booking SELECT i * 7919 % {rows}, 1, i * 10, i * 10 + 5 FROM generate_series(1, {rows}) i"
    assert company.cost(db, company.ROWS_READ, load) < 40 * rows
    assert narrowed_scans(db) > rows / 2


@pytest.mark.parametrize("index", ["(room, ends)", "(room, ends, starts)"])
def test_a_group_too_large_to_keep_row_by_row(db, index):
    declare(db, index, "a.id <> b.id")
    rows = 300_000
    db.execute(f"""SELECT icsimp.disable_constraint('rule');
                   INSERT INTO booking SELECT i, 1, i * 10, i * 10 + 5 FROM generate_series(1, {rows}) i;
                   SELECT icsimp.enable_constraint('rule')""")
    load = """INSERT INTO booking SELECT -i, 1, i * 10000 + 5, i * 10000 + 10 + (i = {})::int
              FROM generate_series(1, 99) i"""
    for clashing in (1, 50, 99):
        with pytest.raises(psycopg2.errors.CheckViolation):
            db.execute(load.format(clashing))
    db.execute(load.format(0))
    assert narrowed_scans(db) > 0


def random_bookings(dice, first_id, slots):
    def booking(number, slot):
        starts, ends = slot * 10 + dice.randrange(3), slot * 10 + 7 + dice.randrange(4)
        return (first_id + number * 613 % 1000, dice.choice(["a", "a", "a", "b"]),
                *(None if dice.random() < 0.03 else value for value in (starts, ends)))

    return [booking(number, slot) for number, slot in enumerate(slots)]


def clash(one, other):
    return (one is not other and one[1] == other[1] and None not in one + other
            and one[2] < other[3] and other[2] < one[3])


def insert(rows):
    return "INSERT INTO booking VALUES " + ", ".join(map(str, rows)).replace("None", "NULL")


@pytest.mark.parametrize("order", ["a.id <> b.id", "a.id < b.id"])
@pytest.mark.parametrize("index", [*INDEXES, "(room, ends DESC)", "(ends)"])
def test_narrowed_scans_agree_with_brute_force(db, index, order):
    dice = random.Random(index + order)
    declare(db, index, order, room_type="text")
    old = random_bookings(dice, 0, [*range(0, 600, 2), 100, 200])
    db.execute(f"SET session_replication_role = replica; {insert(old)}; RESET session_replication_role")
    db.execute("SET icsimp.post_test = simplified; SET icsimp.direct_probes = verify")
    verdicts = set()
    for _ in range(25):
        new = random_bookings(dice, dice.choice([-1000, 1000]), range(1, 600, 2))
        stretched = dice.randrange(len(new))
        number, room, starts, ends = new[stretched]
        new[stretched] = (number, room, starts and starts - dice.randrange(5), ends and ends + dice.randrange(4))
        is_bad = any(clash(new[stretched], other) for other in old + new)
        db.execute("BEGIN")
        try:
            db.execute(insert(new))
            assert not is_bad, new[stretched]
        except psycopg2.errors.CheckViolation:
            assert is_bad, new[stretched]
        db.execute("ROLLBACK")
        verdicts.add(is_bad)
    assert verdicts == {True, False}
    assert narrowed_scans(db) > 0 or index in ("(room, ends DESC)", "(room, starts, ends)")
