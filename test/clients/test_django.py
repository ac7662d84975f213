"""Runs examples/django: its migration declares a rule over dirty data, and reverses without a trace."""

import json
import sys

import psycopg2.errors
import pytest

from support.cluster import ROOT

RULES = "SELECT name::text, enabled, on_violation FROM icsimp.constraints JOIN icsimp.options() USING (name)"
FULL_COURSE = """INSERT INTO courses_course VALUES (1, 'Logic', 1);
                 INSERT INTO courses_enrolment (id, course_id, student) VALUES (1, 1, 'ann')"""
ENROL = "INSERT INTO courses_enrolment (id, course_id, student) VALUES (9, 1, 'eve')"


@pytest.fixture
def db(new_database):
    return new_database(extension=False)


def manage(db, *arguments, **options):
    environment = {**db.cluster.env, "PGDATABASE": db.name}
    return db.cluster.run(sys.executable, ROOT / "examples/django/manage.py", *arguments, env=environment, **options)


def schema(db):
    dump = db.cluster.run("pg_dump", "--schema-only", db.name).stdout
    return [line for line in dump.splitlines() if not line.startswith("\\")]  # \restrict has a random key.


def test_the_migration_declares_the_rule_and_reverses(db):
    overbook = "INSERT INTO courses_enrolment (course_id, student) VALUES (1, 'ann'), (1, 'bob')"
    manage(db, "migrate", "courses", "0001")
    db.execute("INSERT INTO courses_course VALUES (1, 'Logic', 1)")
    db.execute(overbook)
    before = schema(db)

    for migration, mode in ("0002", "warn"), ("0003", "reject"), ("0002", "warn"):
        manage(db, "migrate", "courses", migration)
        assert db.rows(RULES) == [("course_not_overbooked", True, mode)]
        assert db.value("SELECT count(*) FROM course_not_overbooked") == 1

    manage(db, "migrate", "courses", "0001")
    assert schema(db) == before
    assert db.execute(overbook).rowcount == 2

    manage(db, "migrate", "courses", "zero")
    assert db.rows("SELECT FROM pg_extension WHERE extname = 'icsimp'") == []


def test_the_migrations_match_the_models(db):
    assert "No changes detected" in manage(db, "makemigrations", "--check", "--dry-run").stdout


def test_the_example_passes_its_own_tests(db):
    assert "Ran 3 tests" in manage(db, "test", "courses", "--noinput").stderr


def test_the_rule_follows_a_removed_and_an_altered_field_both_ways(db):
    manage(db, "migrate", "courses", "0003")
    db.execute(FULL_COURSE + "; UPDATE courses_course SET seats = 1")
    for migration in "0004", "0003":
        manage(db, "migrate", "courses", migration)
        assert db.rows(RULES) == [("course_not_overbooked", True, "reject")]
        with pytest.raises(psycopg2.errors.CheckViolation):
            db.execute(ENROL)
    manage(db, "migrate", "courses", "zero")


def apply(db, operations, direction):
    manage(db, "shell", "--command", f"""
from django.db import connection, migrations
from django.db.migrations.loader import MigrationLoader
from icsimp_operations import *
migration = migrations.Migration("extra", "courses")
migration.operations = [{operations}]
with connection.schema_editor() as editor:
    migration.{direction}(MigrationLoader(connection).project_state(), editor)
""")


def test_a_rule_is_removed_before_a_field_that_it_tests_and_comes_back(db):
    manage(db, "migrate")
    rule = """'named', "SELECT id FROM courses_enrolment WHERE student LIKE '% %'", message="it's 100% wrong" """
    apply(db, f"AddRule({rule})", "apply")
    removal = f"RemoveRule({rule}), migrations.RemoveField('enrolment', 'student')"
    apply(db, removal, "apply")
    assert len(db.rows(RULES)) == 1
    apply(db, removal, "unapply")
    db.execute("INSERT INTO courses_course VALUES (1, 'Logic', 1)")
    with pytest.raises(psycopg2.errors.CheckViolation, match="it's 100% wrong"):
        db.execute(ENROL.replace("eve", "e v"))


def test_loaddata_is_judged_as_a_whole(db, tmp_path):
    manage(db, "migrate")
    db.execute(FULL_COURSE)
    fixture = tmp_path / "more.json"
    student = {"model": "courses.enrolment", "pk": 2, "fields": {"course": 1, "student": "bob"}}
    fixture.write_text(json.dumps([student]))
    assert "course_not_overbooked" in manage(db, "loaddata", fixture, check=False).stderr
    assert db.value("SELECT count(*) FROM courses_enrolment") == 1

    seat = {"model": "courses.course", "pk": 1, "fields": {"title": "Logic", "seats": 2}}
    fixture.write_text(json.dumps([student, seat]))
    manage(db, "loaddata", fixture)
    assert db.value("SELECT count(*) FROM courses_enrolment") == 2


def test_sqlmigrate_shows_the_call(db):
    assert "SELECT icsimp.add_constraint('course_not_overbooked'" in manage(db, "sqlmigrate", "courses", "0002").stdout
