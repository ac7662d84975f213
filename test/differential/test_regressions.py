"""Fixed cases: each is a fault that was found, run under every setting that chooses a path."""

import tomllib
from pathlib import Path

import pytest

from differential.episode import Mode
from differential.oracle import Verdict
from differential.sessions import Session
from differential.verdicts import compare, compare_predictions, literal

CASES = tomllib.loads(Path(__file__).with_name("regressions.toml").read_text())
MODES = [Mode("auto", "verify"), Mode("simplified", "verify"), Mode("simplified", "off"), Mode("full", "off")]


@pytest.fixture(scope="module")
def session(cluster):
    cluster.create_database("regressions")
    connection = cluster.connect("regressions")
    connection.cursor().execute("CREATE EXTENSION citext")
    yield Session(connection, "subject", "")
    connection.close()
    cluster.run("dropdb", "--force", "regressions")


@pytest.mark.parametrize("name", CASES)
def test_regression(session, name):
    case = CASES[name]
    for mode in MODES:
        session.reset()
        session.run(f"DROP SCHEMA IF EXISTS subject CASCADE; CREATE SCHEMA subject; {mode.sql}; {case['setup']}")
        session.run(f"SELECT icsimp.add_constraint('rule', {literal(case['rule'])}, "
                    f"'{case.get('timing', 'statement')}')")
        for verdict, sql in case["steps"]:
            wanted = {"rule": Verdict[verdict.upper()]}
            if case.get("predict", True):
                compare_predictions(session, sql, wanted)
            compare(wanted, session.attempt(sql), f"{sql} under {mode}")
            session.reset()
