"""Real dirty data: HoloClean's hospital table, in which every row breaks at least one of 15 rules.

The data is not part of this repository. The tests run when ../shared/data/hospital holds it.
"""

import csv
import re

import psycopg2.errors
import pytest

from support.cluster import ROOT

DATA = ROOT.parent / "shared" / "data" / "hospital"
OPERATORS = {"EQ": "=", "IQ": "<>"}
TOTAL_VIOLATIONS = 25_472

pytestmark = pytest.mark.skipif(not DATA.is_dir(), reason="the hospital data is not in ../shared")


def denials():
    return (DATA / "hospital_constraints.txt").read_text()


def published_counts():
    [line] = re.findall(r"^ +((?:\d+ ){14}\d+)$", (DATA / "README.md").read_text(), re.MULTILINE)
    return [int(count) for count in line.split()]


def as_select(denial):
    comparisons = re.findall(r"(\w+)\(([\w.]+),([\w.]+)\)", denial)
    condition = " AND ".join(f"{left} {OPERATORS[name]} {right}" for name, left, right in comparisons)
    return f"SELECT t1.HospitalName, t2.HospitalName FROM hospital t1, hospital t2 WHERE {condition}"


def declare_selects(db):
    return [db.value("SELECT icsimp.add_constraint(%s, %s)::text", [f"rule_{number}", as_select(denial)])
            for number, denial in enumerate(denials().splitlines(), 1)]


def import_denials(db, text=None):
    return [name for (name,) in db.rows("SELECT icsimp.import_denials('hospital', %s)::text", [text or denials()])]


def violation_counts(db, rules):
    return [db.value(f"SELECT count(*) FROM {rule}") for rule in rules]


def add_new_hospital(db, zip_code, measure):
    db.execute("""
        INSERT INTO hospital (ProviderNumber, HospitalName, Address1, City, State, ZipCode, CountyName, PhoneNumber,
                              HospitalType, HospitalOwner, EmergencyService, Condition, MeasureCode, MeasureName)
        VALUES ('99999', 'new hospital', '1 new street', 'newtown', 'al', %(zip)s, 'new county', '5550000000',
                'acute care hospitals', 'proprietary', 'yes', 'new condition', %(measure)s, %(measure)s)""",
               {"zip": zip_code, "measure": measure})


@pytest.fixture
def db(db):
    with (DATA / "hospital.csv").open() as rows:
        columns = next(csv.reader([rows.readline()]))
        db.execute(f"CREATE TABLE hospital ({', '.join(f'{column} text' for column in columns)})")
        db.connection.cursor().copy_expert("COPY hospital FROM STDIN (FORMAT csv)", rows)
    return db


@pytest.fixture(params=[declare_selects, import_denials])
def rules(request, db):
    return request.param(db)


def test_the_views_list_the_published_violations(db, rules):
    assert violation_counts(db, rules) == published_counts()


def test_a_column_that_no_rule_reads_can_change_in_every_row(db, rules):
    assert db.execute("UPDATE hospital SET Score = '100%'").rowcount == 1000
    assert violation_counts(db, rules) == published_counts()


def test_a_new_hospital_is_accepted_but_not_its_second_zip_code(db, rules):
    add_new_hospital(db, "99901", "first measure")
    add_new_hospital(db, "99901", "second measure")
    with pytest.raises(psycopg2.errors.CheckViolation) as rejection:
        add_new_hospital(db, "99902", "third measure")
    assert rejection.value.diag.constraint_name == rules[1]  # A hospital's name determines its zip code.
    assert violation_counts(db, rules) == published_counts()


def test_a_corrected_typo_lowers_the_count_and_cannot_return(db, rules):
    name, typo, address, rows = db.rows("""
        WITH spelling AS (SELECT HospitalName, Address1, count(*) AS rows FROM hospital GROUP BY 1, 2)
        SELECT HospitalName, rare.Address1, usual.Address1, usual.rows
        FROM spelling rare JOIN spelling usual USING (HospitalName)
        WHERE rare.rows = 1 AND usual.rows > 1
          AND (SELECT count(*) FROM spelling s WHERE s.HospitalName = rare.HospitalName) = 2
        ORDER BY 1""")[0]
    db.execute("UPDATE hospital SET Address1 = %s WHERE HospitalName = %s AND Address1 = %s", [address, name, typo])
    assert sum(violation_counts(db, rules)) == TOTAL_VIOLATIONS - 2 * rows

    with pytest.raises(psycopg2.errors.CheckViolation):
        db.execute("""UPDATE hospital SET Address1 = %s
                      WHERE ctid = (SELECT min(ctid) FROM hospital WHERE HospitalName = %s)""", [typo, name])


def test_measure_counts_each_row_once(db, rules):
    measured = db.rows("SELECT name::text, violations, rows_involved, rows_total, share FROM icsimp.measure()")
    by_name = {name: figures for name, *figures in measured}
    assert by_name.pop(None) == [TOTAL_VIOLATIONS, 1000, 1000, 1]
    assert {name: figures[0] for name, figures in by_name.items()} == dict(zip(rules, published_counts()))


def test_offenders_names_every_row_worst_first(db, rules):
    counts = [count for (count,) in db.rows("SELECT violations FROM icsimp.offenders()")]
    assert len(counts) == 1000
    assert counts == sorted(counts, reverse=True)
    assert sum(counts) == 2 * TOTAL_VIOLATIONS  # Each violation is a pair of rows.


def test_the_rules_import_from_a_file_saved_on_windows(db):
    lines = [f" {line.lower().replace('eq(', 'EQ( ').replace('iq(', 'IQ( ')} " for line in denials().splitlines()]
    saved = "\ufeff# hospital rules\r\n\r\n" + "\r\n\r\n".join(lines)
    assert violation_counts(db, import_denials(db, saved)) == published_counts()
