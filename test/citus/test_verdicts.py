"""Random transactions get the same verdicts on Citus as from the extension on one server."""

import pytest

from export.tenants import RULES, random_story
from production.session import REJECTED


@pytest.mark.parametrize("name, workers", [*((name, 2) for name in RULES), ("reference", 0), ("changes and states", 0)])
def test_random_transactions(new_fleet, name, workers):
    fleet = new_fleet(workers)
    tables, rows, transactions = random_story(name)
    fleet.create(rows)
    fleet.enforce(RULES[name])
    verdicts = set()
    for sql in transactions:
        expected = fleet.verdict(sql, fleet.exporter)
        assert fleet.verdict(sql) == expected, f"{sql}\n{fleet.last_error}"
        verdicts.add(expected)
    assert verdicts >= {None, REJECTED}
    for table in tables:
        contents = f"SELECT * FROM {table} ORDER BY 1, 2"
        assert fleet.owner.rows(contents) == fleet.exporter.rows(contents)
