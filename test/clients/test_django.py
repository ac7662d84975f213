"""Runs examples/django: its migration declares a rule over dirty data, and reverses without a trace."""

import sys

import pytest

from support.cluster import ROOT


@pytest.fixture
def db(new_database):
    return new_database(extension=False)


def manage(db, *arguments):
    environment = {**db.cluster.env, "PGDATABASE": db.name}
    return db.cluster.run(sys.executable, ROOT / "examples/django/manage.py", *arguments, env=environment)


def schema(db):
    dump = db.cluster.run("pg_dump", "--schema-only", db.name).stdout
    return [line for line in dump.splitlines() if not line.startswith("\\")]  # \restrict has a random key.


def test_the_migration_declares_the_rule_and_reverses(db):
    overbook = "INSERT INTO courses_enrolment (course_id, student) VALUES (1, 'ann'), (1, 'bob')"
    manage(db, "migrate", "courses", "0001")
    db.execute("INSERT INTO courses_course VALUES (1, 'Logic', 1)")
    db.execute(overbook)
    before = schema(db)

    manage(db, "migrate")
    assert db.rows("SELECT name::text, enabled FROM icsimp.constraints") == [("course_not_overbooked", True)]
    assert db.value("SELECT count(*) FROM course_not_overbooked") == 1

    manage(db, "migrate", "courses", "0001")
    assert schema(db) == before
    assert db.execute(overbook).rowcount == 2

    manage(db, "migrate", "courses", "zero")
    assert db.rows("SELECT FROM pg_extension WHERE extname = 'icsimp'") == []


def test_the_migrations_match_the_models(db):
    assert "No changes detected" in manage(db, "makemigrations", "--check", "--dry-run").stdout


def test_the_example_passes_its_own_tests(db):
    assert "Ran 2 tests" in manage(db, "test", "courses", "--noinput").stderr
