"""Runs the SQL of the README and of each page of the manual, in order, and compares outcomes with the page's."""

import contextlib
import re

import psycopg2
import pytest

from sql_blocks import statements
from support.cluster import ROOT

PAGES = [page for page in [*ROOT.glob("README.md"), *sorted(ROOT.glob("docs/*.md"))] if "```sql" in page.read_text()]
CREATES_EXTENSION = re.compile(r"CREATE\s+EXTENSION\s+(IF\s+NOT\s+EXISTS\s+)?icsimp\b", re.IGNORECASE)


def mismatch(connection, statement):
    """How the statement's outcome differs from the one shown, if it does."""
    try:
        connection.cursor().execute(statement.sql)
    except psycopg2.Error as error:
        message, detail = error.diag.message_primary or "", error.diag.message_detail or ""
        if statement.error is None:
            return f"failed with: {error}"
        if not (message.startswith(statement.error) and detail.startswith(statement.detail or "")):
            return f"failed with another error than the one shown: {error}"
        return None
    return None if statement.error is None else "succeeded, but the page shows an error"


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_page(new_cluster, page):
    script = statements(page.read_text())
    # A server of its own, because a page may create roles.
    server = new_cluster()
    server.create_database("manual", extension=not any(CREATES_EXTENSION.match(each.sql) for each in script))
    with contextlib.closing(server.connect("manual")) as connection:
        for statement in script:
            if problem := mismatch(connection, statement):
                pytest.fail(f"{page.relative_to(ROOT)}:{statement.line}:\n{statement.sql}\n{problem}", pytrace=False)
        assert connection.info.transaction_status == psycopg2.extensions.TRANSACTION_STATUS_IDLE, "a BEGIN is left open"


@pytest.mark.parametrize("sql, agrees", [
    ("SELECT 1;", True),
    ("SELECT 1/0;", False),
    ("SELECT 1;\n-- ERROR", False),
    ("SELECT 1/0;\n-- ERROR:  division by", True),
    ("SELECT 1/0;\n-- ERROR:  by zero", False),
    ("SELECT 1/0;\n-- ERROR:  division by zero\n-- DETAIL:  Invented.", False),
])
def test_a_wrong_example_is_noticed(conn, sql, agrees):
    [statement] = statements(f"```sql\n{sql}\n```")
    assert (mismatch(conn, statement) is None) == agrees
