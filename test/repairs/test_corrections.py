"""What repairs by update propose for each kind of rule, and where they keep silent."""

import random

import pytest

from repairs.test_fewest_deletions import PROVEN, SEARCHED
from repairs.worlds import FOREIGN_KEY, TABLES, fill, violations

ONE_CITY = "SELECT a.id FROM place a JOIN place b ON a.zip = b.zip AND a.city <> b.city"


def proposals(session):
    """Also applies them, since the constraints must accept that."""
    found = session.rows("""SELECT (key ->> 'id')::int, "column", new_value FROM icsimp.repairs()""")
    session.accepts(session.value("SELECT icsimp.repair_script()"))
    return found


def places(session, *rows):
    session.run("CREATE TABLE place (id serial PRIMARY KEY, zip text, city text, phone text)")
    session.run(f"INSERT INTO place (zip, city, phone) VALUES {', '.join(['%s'] * len(rows))}", rows)


@pytest.mark.parametrize("rule", [
    ONE_CITY,
    "SELECT zip FROM place GROUP BY zip HAVING count(DISTINCT city) > 1",
    "SELECT id FROM place a WHERE EXISTS (SELECT FROM place b WHERE b.zip = a.zip AND b.city <> a.city)",
    "<- place(_, Z, C, _), place(_, Z, D, _), C < D",
])
def test_a_minority_takes_the_value_of_its_group(admin, rule):
    places(admin, *[("36301", "Dothan", "")] * 4, ("36301", "Dothxn", ""))
    admin.declare("one_city", rule)
    [(*change, confidence, reason)] = admin.rows("SELECT * FROM icsimp.repairs()")
    assert change == ["place", {"id": 5}, "city", "Dothxn", "Dothan"]
    assert reason == "4 of 5 rows with this zip say Dothan"
    assert 0.5 < confidence < 1


def test_a_tie_is_no_evidence(admin):
    places(admin, ("1", "Opp", ""), ("1", "Boaz", ""))
    admin.declare("one_city", ONE_CITY)
    assert proposals(admin) == []


def test_the_left_side_changes_where_that_is_less(admin):
    places(admin, *[("35957", "Boaz", "256")] * 4, *[("36467", "Opp", "334")] * 4, ("35957", "Opp", "334"))
    admin.declare("one_city", ONE_CITY)
    admin.declare("one_phone", ONE_CITY.replace("city", "phone"))
    assert proposals(admin) == [(9, "zip", "36467")]


def test_a_confidence_leaves_out_the_weaker_proposals(admin):
    places(admin, ("1", "Bxaz", ""), ("2", "Oxp", ""), *[("1", "Boaz", "")] * 30, *[("2", "Opp", "")] * 2)
    admin.declare("one_city", ONE_CITY)
    admin.run(admin.value("SELECT icsimp.repair_script(min_confidence => 0.8)"))
    assert admin.rows("SELECT city FROM place WHERE id < 3 ORDER BY id") == [("Boaz",), ("Oxp",)]


@pytest.mark.parametrize("obstacle", [
    "ALTER TABLE place ADD CHECK (id < 4 OR city <> 'Boaz')",
    "SELECT icsimp.add_constraint('few', 'SELECT city FROM place GROUP BY city HAVING count(*) > 3')",
    "SELECT icsimp.add_constraint('frozen', 'ON UPDATE OF place REJECT WHEN OLD.id = 4')",
    "CREATE UNIQUE INDEX ON place (city, phone)",
])
def test_nothing_is_proposed_that_would_be_refused(admin, obstacle):
    places(admin, ("1", "Boaz", "a"), ("1", "Boaz", "b"), ("1", "Boaz", "c"), ("1", "Bxaz", "a"))
    admin.declare("one_city", ONE_CITY)
    admin.run(obstacle)
    assert proposals(admin) == []


@pytest.mark.parametrize("rule", [
    "SELECT id FROM sale s WHERE NOT EXISTS (SELECT FROM item i WHERE i.code = s.code)",
    "SELECT id FROM sale WHERE code NOT IN (SELECT code FROM item)",
    "SELECT id FROM sale s LEFT JOIN item i USING (code) WHERE i.code IS NULL",
])
def test_a_reference_takes_its_one_near_match(admin, rule):
    admin.run("""CREATE TABLE item (code text PRIMARY KEY);
                 INSERT INTO item VALUES ('widget'), ('gasket'), ('basket');
                 CREATE TABLE sale (id serial PRIMARY KEY, code text NOT NULL);
                 INSERT INTO sale (code) VALUES ('wigdet'), (' Gasket'), ('casket'), ('anvil'), ('basket')""")
    admin.declare("known", rule)
    assert proposals(admin) == [(1, "code", "widget"), (2, "code", "gasket")]


@pytest.mark.parametrize("rule", [
    "SELECT id FROM bill b WHERE total <> (SELECT sum(amount) FROM line WHERE bill = b.id)",
    "SELECT id FROM bill b WHERE total IS DISTINCT FROM (SELECT coalesce(sum(amount), 0) FROM line WHERE bill = b.id)",
    "SELECT b.id FROM bill b JOIN line l ON l.bill = b.id GROUP BY b.id HAVING sum(l.amount) <> b.total",
    "SELECT id FROM bill b JOIN (SELECT bill, sum(amount) s FROM line GROUP BY 1) l ON l.bill = b.id WHERE s <> total",
    "SELECT id FROM bill b WHERE abs(total - (SELECT sum(amount) FROM line WHERE bill = b.id)) > 0.005",
])
def test_a_stored_total_takes_the_sum_of_its_rows(admin, rule):
    admin.run("""CREATE TABLE bill (id int PRIMARY KEY, total numeric(8, 2));
                 CREATE TABLE line (bill int, amount numeric);
                 INSERT INTO bill VALUES (1, 3), (2, 10), (3, 7);
                 INSERT INTO line VALUES (1, 1), (1, 2), (2, 4), (2, 5.5), (3, 7)""")
    admin.declare("adds_up", rule)
    assert proposals(admin) == [(2, "total", "9.50")]
    assert violations(admin) == 0


def test_a_copy_gives_way_to_the_majority_on_either_side(admin):
    admin.run("""CREATE TABLE client (id int PRIMARY KEY, currency text);
                 CREATE TABLE deal (id serial PRIMARY KEY, client int, currency text);
                 INSERT INTO client VALUES (11, 'EUR'), (12, 'USX');
                 INSERT INTO deal (client, currency)
                 VALUES (11, 'EUR'), (11, 'EUR'), (11, 'GBP'), (12, 'USD'), (12, 'USD'), (12, 'USD')""")
    admin.declare("alike", "SELECT d.id FROM deal d JOIN client c ON c.id = d.client WHERE c.currency <> d.currency")
    assert proposals(admin) == [(12, "currency", "USD"), (3, "currency", "EUR")]


def test_a_row_out_of_order_takes_the_value_of_its_neighbours(admin):
    admin.run("""CREATE TABLE tax (id int PRIMARY KEY, pay int, rate int);
                 INSERT INTO tax SELECT n, 9 * n, CASE n WHEN 7 THEN 9 ELSE n / 5 END FROM generate_series(1, 20) n""")
    admin.declare("rises", "SELECT a.id FROM tax a, tax b WHERE a.pay < b.pay AND a.rate > b.rate")
    assert proposals(admin) == [(7, "rate", "1")]


@pytest.mark.parametrize("seed", range(40))
def test_the_constraints_accept_whatever_is_proposed(admin, seed):
    rng = random.Random(seed)
    admin.run(TABLES + (FOREIGN_KEY if seed % 2 else ""))
    mendable = ["dependency", "dependency with nulls", "dependency by group", "two dependents", "join", "stored total"]
    names = rng.sample(mendable, 2) + rng.sample([*PROVEN, *SEARCHED], seed % 3)
    for number, name in enumerate(names):
        admin.declare(f"r{number}", {**PROVEN, **SEARCHED}[name], rng.choice(["statement", "deferred", "row"]))
    for _ in range(5):
        fill(admin, rng, with_orphans=False)
        before = violations(admin)
        assert violations(admin) == before if not proposals(admin) else violations(admin) <= before
