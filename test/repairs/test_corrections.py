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
    "SELECT zip FROM place GROUP BY zip HAVING min(city) <> max(city)",
    "SELECT id FROM place WHERE zip IN (SELECT zip FROM place GROUP BY zip HAVING count(DISTINCT city) > 1)",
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
    "ALTER TABLE place ADD big text GENERATED ALWAYS AS (upper(city)) STORED CHECK (id < 4 OR big <> 'BOAZ')",
    "ALTER TABLE place ADD n int GENERATED ALWAYS AS (1 / (id - 4 + strpos(city, 'x'))) STORED",
    """CREATE DOMAIN name_of_city AS text; ALTER TABLE place ALTER city TYPE name_of_city;
       ALTER DOMAIN name_of_city ADD CHECK (VALUE <> 'Boaz') NOT VALID""",
    """CREATE TABLE annex (CHECK (city <> 'Boaz')) INHERITS (place);
       SET session_replication_role = replica;
       WITH moved AS (DELETE FROM place WHERE id = 4 RETURNING *) INSERT INTO annex TABLE moved;
       RESET session_replication_role""",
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
    "SELECT code FROM sale EXCEPT SELECT code FROM item",
    "SELECT id FROM sale s WHERE (SELECT count(*) FROM item i WHERE i.code = s.code) = 0",
])
def test_a_reference_takes_its_one_near_match(admin, rule):
    admin.run("""CREATE TABLE item (code text PRIMARY KEY);
                 INSERT INTO item VALUES ('widget'), ('gasket'), ('basket'), ('Köl'), ('100.25');
                 CREATE TABLE sale (id serial PRIMARY KEY, code text NOT NULL);
                 INSERT INTO sale (code) VALUES ('wigdet'), (' Gasket'), ('casket'), ('Böl'), ('900.25')""")
    admin.declare("known", rule)
    assert proposals(admin) == [(1, "code", "widget"), (2, "code", "gasket")]


@pytest.mark.parametrize("rule", [
    "SELECT id FROM bill b WHERE total <> (SELECT sum(amount) FROM line WHERE bill = b.id)",
    "SELECT id FROM bill b WHERE total IS DISTINCT FROM (SELECT coalesce(sum(amount), 0) FROM line WHERE bill = b.id)",
    "SELECT b.id FROM bill b JOIN line l ON l.bill = b.id GROUP BY b.id HAVING sum(l.amount) <> b.total",
    "SELECT b.id FROM bill b JOIN line l ON l.bill = b.id GROUP BY b.id HAVING sum(l.amount) <> max(b.total)",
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


@pytest.mark.parametrize("first", [0, 1])
def test_a_total_is_not_changed_to_match_a_wrong_line(admin, first):
    admin.run("""CREATE TABLE bill AS VALUES (1, 6), (2, 2); ALTER TABLE bill RENAME column2 TO total;
                 CREATE TABLE line (id int PRIMARY KEY, bill int, pieces int, price int, amount int);
                 INSERT INTO line VALUES (1, 1, 2, 3, 60), (2, 2, 1, 2, 2)""")
    rules = ["SELECT FROM bill WHERE total <> (SELECT sum(amount) FROM line WHERE bill = column1)",
             "SELECT FROM line WHERE amount <> pieces * price"]
    admin.declare("one", rules[first])
    admin.declare("other", rules[1 - first])
    assert proposals(admin) == [(1, "amount", "6")]


def test_totals_of_totals_are_corrected_from_the_leaves(admin):
    admin.run("""CREATE TABLE node (id int PRIMARY KEY, up int, total numeric(4, 1));
                 INSERT INTO node VALUES (1, NULL, 5), (2, 1, 5), (3, 2, 3), (4, 2, 4)""")
    admin.declare("adds_up", "SELECT id FROM node n WHERE total <> (SELECT sum(total) FROM node WHERE up = n.id)")
    assert proposals(admin) == [(1, "total", "7.0"), (2, "total", "7.0")]


def test_a_value_that_the_column_would_round_is_no_repair(admin):
    admin.run("CREATE TABLE t (id int PRIMARY KEY, half int, whole numeric); INSERT INTO t VALUES (1, 9, 3), (2, 1, 2)")
    admin.run("ALTER TABLE t ALTER half TYPE numeric(3, 0)")
    admin.declare("halves", "SELECT id FROM t WHERE half <> whole * 0.5")
    assert proposals(admin) == []


def test_a_time_is_in_the_zone_of_its_rule(admin, session):
    admin.run("""CREATE TABLE t (id int PRIMARY KEY, at timestamptz, local timestamp);
                 INSERT INTO t VALUES (1, '2020-01-01', '2020-01-05')""")
    session(TimeZone="Asia/Tokyo").declare("r", "SELECT id FROM t WHERE at <> local - interval '1 hour'")
    assert len(proposals(admin)) == 1 and violations(admin) == 0


@pytest.mark.parametrize("tables", [
    """CREATE TABLE place (id int, zip text, city text) PARTITION BY LIST (city);
       CREATE TABLE wrong PARTITION OF place FOR VALUES IN ('Bxaz');
       CREATE TABLE rest PARTITION OF place (CHECK (id < 3)) DEFAULT""",
    """CREATE TABLE place (id int, zip text, city text) PARTITION BY LIST (id);
       CREATE TABLE own PARTITION OF place (UNIQUE (city)) FOR VALUES IN (2, 3);
       CREATE TABLE rest PARTITION OF place DEFAULT""",
])
def test_nothing_is_proposed_that_a_partition_would_refuse(admin, tables):
    admin.run(tables + "; INSERT INTO place VALUES (1, 1, 'Boaz'), (2, 1, 'Boaz'), (3, 1, 'Bxaz')")
    admin.declare("one_city", ONE_CITY)
    assert proposals(admin) == []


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
