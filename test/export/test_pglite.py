"""The script on PGlite, a later PostgreSQL that cannot load the extension."""

import json
import os
import subprocess
from pathlib import Path

import pytest

from export.tenants import RULES, TABLES, random_story
from support.cluster import ROOT

MODULES = ROOT / "build" / "node" / "node_modules"


@pytest.mark.skipif(not (MODULES / "@electric-sql").is_dir(), reason="PGlite comes from npm, which is not installed")
def test_random_transactions_get_the_extensions_verdicts(new_database, open_session):
    source = new_database()
    session = open_session(source.cluster, source.name)
    texts, expected = [], []
    for number, (name, rule) in enumerate(RULES.items()):
        _, rows, transactions = random_story(name)
        tables = f"CREATE SCHEMA s{number}; SET search_path = s{number}; {TABLES}; {rows}"
        session.run(tables)
        session.declare("r", rule, "deferred")
        texts += [tables, session.value(f"SELECT icsimp.export('r', 'rules{number}')"), *transactions[:60]]
        expected += [None, None]
        for sql in transactions[:60]:
            error = session.attempt(sql)
            session.run("ROLLBACK")
            expected.append(error and [error.pgcode, error.diag.message_primary, error.diag.constraint_name])
    output = subprocess.check_output(["node", Path(__file__).with_name("pglite.js")], input=json.dumps(texts),
                                     text=True, env={**os.environ, "NODE_PATH": str(MODULES)})
    assert [(sql, got, wanted) for sql, got, wanted in zip(texts, json.loads(output), expected, strict=True)
            if got != wanted] == []
    assert sum(outcome is not None and outcome[0] == "23514" for outcome in expected) > 100
